import { Refusal } from "../protocol/errors.js";

export const MAX_BODY_BYTES = 256 * 1024;
const MAX_DEPTH = 64;

/** Carries a refusal out of a hook or parser, where Fastify offers only exceptions. */
export class Rejection extends Error {
  constructor(readonly refusal: Refusal) {
    super(refusal.message);
  }
}

/** PowerShell and Notepad save JSON with a byte-order mark, and people post such files as they are. */
function decode(bytes: Buffer): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return new TextDecoder("utf-16le").decode(bytes);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return new TextDecoder("utf-16be").decode(bytes);
  return bytes.toString("utf8", bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf ? 3 : 0);
}

function isDeeperThan(value: unknown, depth: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return depth === 0 || Object.values(value).some((child) => isDeeperThan(child, depth - 1));
}

/** Reads a body as JSON whatever its `Content-Type`, since some sellers send none. */
export function parseBody(bytes: Buffer): unknown {
  if (bytes.length === 0) return undefined;
  let body: unknown;
  try {
    body = JSON.parse(decode(bytes));
  } catch (error) {
    const where = /position \d+/.exec((error as Error).message)?.[0];
    const message = `The body is not valid JSON${where ? ` at ${where}` : ""}.`;
    throw new Rejection(new Refusal("invalid_payload", message));
  }
  if (isDeeperThan(body, MAX_DEPTH)) {
    throw new Rejection(
      new Refusal("invalid_payload", `The body is nested more than ${MAX_DEPTH} levels deep.`),
    );
  }
  return body;
}
