import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { type ProcessOptions, runProcess } from "../process.js";

/** The one code block of docs/operate/database.md that holds `words`. */
export function blockWith(words: string) {
  const page = readFileSync(new URL("../../../docs/operate/database.md", import.meta.url), "utf8");
  const blocks = [...page.matchAll(/```\w+\n(.*?)```/gs)].map(([, block]) => block as string);
  const found = blocks.filter((block) => block.includes(words));
  assert.equal(found.length, 1, `blocks with ${words}`);
  return found[0] as string;
}

export async function runBlock(words: string, options: ProcessOptions) {
  const { code, stdout, output } = await runProcess("sh", ["-ec", blockWith(words)], options);
  assert.equal(code, 0, output);
  return stdout;
}
