// Maps a URL below a link to one below its upstream, and back.
import { unescape as decode } from "node:querystring";
import { Refusal } from "../protocol/errors.js";

/** What follows a link's slug in a request, as it was sent. */
export interface Tail {
  /** Empty, or starts with a slash. */
  path: string;
  query: string;
}

const TARGET = /^(?:https?:\/\/[^/]*)?\/+[^/]+\/+[^/?#]+([^?#]*)(?:\?([^#]*))?/i;
/** Some servers ignore what follows a semicolon or a NUL, and spaces or further dots at a segment's end. */
const PARENT = /^\s*\.\s*\.[\s.]*([;?#\0]|$)/;
const MAX_DECODINGS = 4;

/** An upstream may decode a path more than once, or read a backslash as a slash. No such reading may lead upwards. */
function leadsUp(path: string): boolean {
  let text = path;
  for (let round = 0; round < MAX_DECODINGS; round++) {
    const decoded = decode(text).normalize("NFKC");
    if (decoded === text) return text.split(/[/\\]/).some((segment) => PARENT.test(segment));
    text = decoded;
  }
  return true;
}

/** `target` is the request's, of the form `/pay/<slug>...`. */
export function tailOf(target: string): Tail | Refusal {
  const [, path = "", query = ""] = TARGET.exec(target) ?? [];
  if (leadsUp(path)) return new Refusal("invalid_request", 'The path must not have a ".." segment.');
  return { path: path.replace(/^\/+/, "/"), query };
}

/** The parameters of `query` that the seller's own URL does not set. */
function othersThan({ searchParams }: URL, query: string): string[] {
  const isSellers = (pair: string): boolean =>
    [...new URLSearchParams(pair).keys()].some((name) => searchParams.has(name));
  return query.split("&").filter((pair) => pair && !isSellers(pair));
}

const prefixOf = ({ pathname }: URL): string => pathname.replace(/\/$/, "");

export function upstreamUrl(base: string, { path, query }: Tail): URL {
  const url = new URL(base);
  if (path) url.pathname = prefixOf(url) + path;
  url.search = [url.search.slice(1), ...othersThan(url, query)].filter(Boolean).join("&");
  return url;
}

/** A redirect within the upstream's prefix leads back through the link. Any other is passed on, made absolute. */
export function publicLocation(
  location: string,
  called: URL,
  base: string,
  linkUrl: string,
): string | undefined {
  if (!URL.canParse(location, called.href)) return undefined;
  const [target, upstream] = [new URL(location, called), new URL(base)];
  if (target.origin !== upstream.origin) return target.href;
  target.search = othersThan(upstream, target.search.slice(1)).join("&");
  const prefix = prefixOf(upstream);
  if (!`${target.pathname}/`.startsWith(`${prefix}/`)) return target.href;
  return linkUrl + target.pathname.slice(prefix.length) + target.search + target.hash;
}
