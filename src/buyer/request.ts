// The request that a person or an agent asks for, and what a redirect makes of it.
import { unescape as decode } from "node:querystring";
import { quoted } from "../protocol/errors.js";
import { BuyerError } from "./errors.js";

export interface Request {
  method: string;
  url: URL;
  /** By lower-case name. */
  headers: Record<string, string>;
  body?: Buffer;
}

export interface Answered {
  /** After a redirect, this is not the one that was first made. */
  request: Request;
  status: number;
  headers: Record<string, string>;
}

interface Given {
  url: string;
  method?: string;
  headers?: [name: string, value: string][];
  body?: Buffer;
}

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
/** The client sets these itself. Another `Host` would also get around the list of hosts. */
const RESERVED_HEADER =
  /^(host|connection|keep-alive|transfer-encoding|upgrade|expect|payment-signature|x-payment)$/;
/** Any other header may hold a credential. */
const SHAREABLE_HEADER = /^(accept|accept-language|content-type|user-agent)$/;

const invalid = (message: string): BuyerError => new BuyerError("invalid_request", message);

function parseUrl(text: string, base?: URL): URL | undefined {
  const url = URL.canParse(text, base?.href) ? new URL(text, base) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) return undefined;
  url.hash = "";
  return url;
}

const withoutUser = ({ origin, pathname, search }: URL): URL => new URL(origin + pathname + search);

export function parseRequest({ body, ...given }: Given): Request {
  const url = parseUrl(given.url);
  if (!url) throw invalid("The URL is not valid. It must start with http:// or https://.");
  const method = given.method?.toUpperCase() ?? (body ? "POST" : "GET");
  if (!TOKEN.test(method) || method === "CONNECT") throw invalid(`${quoted(method)} is not a usable method.`);

  const headers = new Map<string, string>();
  for (const [spelt, value] of given.headers ?? []) {
    const name = spelt.toLowerCase();
    if (!TOKEN.test(name)) throw invalid(`${quoted(spelt)} is not a header's name.`);
    if (/[^\t\P{Cc}]/u.test(value)) throw invalid(`The header ${spelt} holds a control character.`);
    if (RESERVED_HEADER.test(name)) throw invalid(`The header ${spelt} cannot be set.`);
    // Node writes a header in Latin-1, so this sends its UTF-8 bytes, as curl does.
    const bytes = Buffer.from(value).toString("latin1");
    const separator = name === "cookie" ? "; " : ", ";
    headers.set(name, headers.has(name) ? headers.get(name) + separator + bytes : bytes);
  }
  headers.delete("content-length");
  if ((url.username || url.password) && !headers.has("authorization"))
    headers.set(
      "authorization",
      `Basic ${Buffer.from(decode(`${url.username}:${url.password}`)).toString("base64")}`,
    );
  return { method, url: withoutUser(url), headers: Object.fromEntries(headers), body };
}

/** The same origin, or its move from port 80 to HTTPS. */
export function isSameHost(from: URL, to: URL): boolean {
  return from.origin === to.origin || (!from.port && to.origin === `https://${from.hostname}`);
}

export function isRedirect({ status, headers }: Answered): boolean {
  return headers.location !== undefined && [301, 302, 303, 307, 308].includes(status);
}

/** The request that follows a redirect, by the rules of `fetch`. */
export function redirected({ request, status, headers: { location = "" } }: Answered): Request {
  const url = parseUrl(location, request.url);
  if (!url) throw new BuyerError("redirected", `The redirect to ${quoted(location)} is not to an HTTP URL.`);
  const becomesGet = status === 303 ? request.method !== "HEAD" : status < 303 && request.method === "POST";
  const headers = Object.entries(request.headers).filter(
    ([name]) =>
      (isSameHost(request.url, url) || SHAREABLE_HEADER.test(name)) &&
      !(becomesGet && name.startsWith("content-")),
  );
  return {
    ...(becomesGet ? { method: "GET" } : request),
    url: withoutUser(url),
    headers: Object.fromEntries(headers),
  };
}
