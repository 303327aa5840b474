// What the console and the checkout share: the headers of a page, and the serving of its files.
import { readFile } from "node:fs/promises";
import { extname } from "node:path";
import type { FastifyReply } from "fastify";
import { z } from "zod";
import { Refusal } from "../protocol/errors.js";
import { refuse } from "./errors.js";
import type { Server } from "./server.js";

const TYPES: Record<string, string> = {
  ".html": "text/html; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".svg": "image/svg+xml",
};
const KINDS = ["script", "style", "img", "connect"] as const;

/** The built files of `src/browser`. A page's scripts import them from `../../browser`. */
export const SHARED_FILES = new URL("../browser/", import.meta.url);

/** A page loads only from this node and the `sources` given, cannot be framed, and cannot turn text into markup. */
export function pageHeaders(
  sources: { [Kind in (typeof KINDS)[number]]?: string } = {},
): Record<string, string> {
  return {
    "content-security-policy": [
      "default-src 'none'",
      ...KINDS.map((kind) => `${kind}-src 'self' ${sources[kind] ?? ""}`.trim()),
      "base-uri 'none'",
      "form-action 'none'",
      "frame-ancestors 'none'",
      "require-trusted-types-for 'script'",
    ].join("; "),
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-store",
  };
}

async function readIfPresent(file: URL): Promise<Buffer | undefined> {
  try {
    return await readFile(file);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT") return undefined;
    throw error;
  }
}

export async function sendFile(reply: FastifyReply, folder: URL, name: string): Promise<FastifyReply> {
  const type = TYPES[extname(name)];
  const bytes = type && /^\w[\w.-]{0,63}$/.test(name) && (await readIfPresent(new URL(name, folder)));
  if (!bytes) return refuse(reply, new Refusal("not_found", "The page has no such file."));
  return reply.headers(pageHeaders()).type(type).send(bytes);
}

/** Serves the files that lie directly in `folder` below `path`, and leaves them out of the API document. */
export function serveFiles(server: Server, path: string, folder: URL): void {
  const schema = { hide: true, params: z.object({ name: z.string() }) };
  server.get(`${path}/:name`, { schema }, ({ params }, reply) => sendFile(reply, folder, params.name));
}
