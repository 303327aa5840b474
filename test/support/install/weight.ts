import assert from "node:assert/strict";
import { runProcess } from "../process.js";

const MOST_MEGABYTES = 234;

/** For an install in `cwd` that was made with --omit=dev --omit=optional. */
export async function assertLight(cwd: string) {
  const compilers = await runProcess("find", ["node_modules", "-path", "*node_modules/typescript"], { cwd });
  assert.deepEqual([compilers.code, compilers.stdout], [0, ""]);
  const { stdout } = await runProcess("du", ["-sm", "node_modules"], { cwd });
  assert.ok(Number.parseInt(stdout, 10) <= MOST_MEGABYTES, stdout);
}
