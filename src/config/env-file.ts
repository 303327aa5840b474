import { createProblems } from "./problems.js";

const ASSIGNMENT = /^(?:export\s+)?([a-z_][\w.-]*)\s*=(.*)$/i;
const QUOTED = /^\s*("[^"]*"|'[^']*'|`[^`]*`)\s*(?:#.*)?$/;

/** Why a value cannot be taken as it stands. */
function flawOf(value: string): string | undefined {
  if (value.includes("\uFFFD")) return "holds bytes that are not UTF-8; save the file as UTF-8";
  if (/^["'`]/.test(value) && !value.slice(1).includes(value.charAt(0))) {
    return "opens a quote that it does not close; keep each value on one line";
  }
  return undefined;
}

/**
 * The `NAME=value` lines of a `.env` file, quotes left on. Node's `parseEnv` and dotenv both skip a
 * malformed line in silence and cut a password at its `#`.
 */
export function parseEnvFile(text: string): Record<string, string> {
  const problems = createProblems();
  const values: Record<string, string> = {};
  for (const [index, untrimmed] of text.split("\n").entries()) {
    const line = untrimmed.trim();
    if (line === "" || line.startsWith("#")) continue;
    const [, name, rest = ""] = ASSIGNMENT.exec(line) ?? [];
    const value = QUOTED.exec(rest)?.[1] ?? rest.replace(/\s#.*/, "").trim();
    const flaw = name ? flawOf(value) : "is not a setting; write NAME=value, or start a comment with #";
    if (flaw) problems.add(".env", `line ${index + 1} ${flaw}`);
    else if (name) values[name.toUpperCase()] = value;
  }
  problems.throwIfAny();
  return values;
}
