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

/** PHP reads `user.id` and `user_id[]` as `user_id`, and other servers ignore letter case. */
const fold = (name: string): string =>
  name
    .trim()
    .toLowerCase()
    .replace(/[[\0].*/s, "")
    .replace(/[. ]/g, "_");

/** The parameters of `query` that the seller's own URL does not set: by name or, if `exactly`, by name and value. */
function othersThan({ searchParams }: URL, query: string, exactly = false): string[] {
  const isSellers = (pair: string): boolean =>
    [...new URLSearchParams(pair)].some(([name, value]) =>
      [...searchParams].some((own) => fold(own[0]) === fold(name) && (!exactly || own[1] === value)),
    );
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
  const isElsewhere = target.origin !== upstream.origin;
  target.search = othersThan(upstream, target.search.slice(1), isElsewhere).join("&");
  if (isElsewhere) return target.href;
  const prefix = prefixOf(upstream);
  if (!`${target.pathname}/`.startsWith(`${prefix}/`)) return target.href;
  return linkUrl + target.pathname.slice(prefix.length) + target.search + target.hash;
}
