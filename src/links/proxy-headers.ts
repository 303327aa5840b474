// Which headers cross the proxy, in each direction.
import type { Buyer, Upstream } from "./link.js";

export type Headers = Record<string, string | string[] | undefined>;

const HOP_BY_HOP = /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade)$/;
/** Set by the node or its HTTP client, and so by neither seller nor buyer. */
const OURS = /^(host|content-length|expect|x-payer|x-payment-network|x-settlement-id)$/;

/** Credentials for the node's own origin, and claims about the caller or the path that an upstream might believe. */
const NOT_FROM_BUYER =
  /^(cookie|authorization|payment-signature|x-payment|sign-in-with-x|x-checkout|access-control-.*|forwarded|x-forwarded-.*|x-real-ip|x-original-ur[il]|x-rewrite-url)$/;

/** The node's own headers, and those that would act on its origin in a browser or on a web server in front of it. */
const NOT_FROM_UPSTREAM = [
  /^((x-)?payment-.*|x-pass(-expires-at)?|x-request-id|access-control-.*)$/,
  /^((.*-)?cache-control|surrogate-control|expires|age)$/,
  /^(set-cookie2?|set-login|clear-site-data|www-authenticate|strict-transport-security|alt-svc|accept-ch|critical-ch)$/,
  /^(content-security-policy.*|x-content-type-options|service-worker-allowed|refresh|link|nel|report-to|reporting-endpoints)$/,
  /^(x-accel-.*|x-sendfile|x-lighttpd-send-file)$/,
];

/** A shorter one would be found in other headers by chance. */
const MIN_SECRET_LENGTH = 8;

/** CGI, and the servers that follow it, read `X_Payer` and `X.Payer` as `X-Payer`. */
const fold = (name: string): string => name.toLowerCase().replace(/[^a-z0-9]/g, "-");

export const isReservedHeader = (name: string): boolean =>
  HOP_BY_HOP.test(fold(name)) || OURS.test(fold(name));

/** Leaves out the headers of this one connection, those named like the seller's, and those that `isDropped`. */
function filter(
  headers: Headers,
  { headers: secret = {} }: Upstream,
  isDropped: (name: string, value: string) => boolean,
): Headers {
  const listed = String(headers.connection ?? "").split(",");
  const named = new Set([...listed, ...Object.keys(secret)].map((name) => fold(name.trim())));
  return Object.fromEntries(
    Object.entries(headers).filter(([given, value]) => {
      const name = fold(given);
      return !HOP_BY_HOP.test(name) && !named.has(name) && !isDropped(name, String(value));
    }),
  );
}

export function requestHeaders(headers: Headers, upstream: Upstream, buyer: Buyer): Headers {
  const isDropped = (name: string, value: string): boolean =>
    OURS.test(name) || NOT_FROM_BUYER.test(name) || (name === "x-api-key" && value.startsWith("tk_"));
  return {
    ...filter(headers, upstream, isDropped),
    ...upstream.headers,
    "x-payer": buyer.payer,
    "x-payment-network": buyer.network,
    "x-settlement-id": buyer.settlementId,
  };
}

/** A header that echoes one of the seller's is dropped, unless the body cannot be read without it. */
export function answerHeaders(headers: Headers, upstream: Upstream): Headers {
  // Of `Bearer abc`, the secret is `abc`.
  const secrets = Object.values(upstream.headers ?? {})
    .map((value) => value.trim().replace(/^(basic|bearer|token) +/i, ""))
    .filter((value) => value.length >= MIN_SECRET_LENGTH);
  const isDropped = (name: string, value: string): boolean =>
    NOT_FROM_UPSTREAM.some((names) => names.test(name)) || secrets.some((secret) => value.includes(secret));
  const needed = Object.entries(headers).filter(([name]) => /^content-(type|encoding)$/.test(name));
  return { ...filter(headers, upstream, isDropped), ...Object.fromEntries(needed) };
}
