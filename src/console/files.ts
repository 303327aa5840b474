import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { extname } from "node:path";

const TYPES: Record<string, string> = {
  ".html": "text/html; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".svg": "image/svg+xml",
};
const FROM_UPLOT = ["uPlot.iife.min.js", "uPlot.min.css"];

/** One of the page's built files, or of its chart library's. */
export async function readPageFile(name: string): Promise<{ type: string; bytes: Buffer } | undefined> {
  const type = TYPES[extname(name)];
  if (!type || !/^\w[\w.-]{0,63}$/.test(name)) return undefined;
  const path = FROM_UPLOT.includes(name)
    ? createRequire(import.meta.url).resolve(`uplot/dist/${name}`)
    : new URL(`page/${name}`, import.meta.url);
  try {
    return { type, bytes: await readFile(path) };
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT") return undefined;
    throw error;
  }
}
