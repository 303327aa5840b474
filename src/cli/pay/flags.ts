// Turns curl's flags into a request.
import { isUtf8 } from "node:buffer";
import { readFileSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { parseRequest, type Request } from "../../buyer/request.js";
import { createProblems } from "../../config/problems.js";
import { absolutePath, fileError } from "../../config/text-file.js";
import { isLoopback, type Parser } from "../../config/values.js";
import { SetupError } from "../../protocol/errors.js";

export interface PayFlags {
  max?: string;
  dryRun?: boolean;
  network?: string;
  request?: string;
  header?: string[];
  data?: string[];
  dataBinary?: string[];
  output?: string;
}

/** Reads a flag with a setting's parser, and names the flag in the error. */
export function parseFlag<T>(name: string, text: string, parse: Parser<T>): T {
  const problems = createProblems();
  const value = problems.attempt(name, () => parse(text.trim()));
  problems.throwIfAny();
  return value as T;
}

async function readData(text: string, keepsLineBreaks: boolean): Promise<Buffer> {
  if (!text.startsWith("@")) return Buffer.from(text);
  let bytes: Buffer;
  try {
    bytes = text === "@-" ? await buffer(process.stdin) : readFileSync(absolutePath(text.slice(1)));
  } catch (error) {
    throw fileError(`The data file ${text.slice(1)}`, error);
  }
  if (keepsLineBreaks) return bytes;
  // The buyer would pay to send garbled text.
  if (bytes.includes(0) || !isUtf8(bytes))
    throw new SetupError(`${text} is not UTF-8 text. Save it as UTF-8, or send it with --data-binary.`);
  return Buffer.from(bytes.toString("latin1").replace(/^\xEF\xBB\xBF|[\r\n]/g, ""), "latin1");
}

function parseHeader(text: string): [string, string] {
  const [, name, value = ""] = /^([^:]+):(.*)$/s.exec(text) ?? [];
  if (!name) throw new SetupError('-H must have the form "Name: value".');
  return [name.trim(), value.trim()];
}

/** A URL without a scheme gets HTTPS, unless it is on this machine. */
function withScheme(text: string): string {
  if (text.includes("://") || !URL.canParse(`http://${text}`)) return text;
  return `${isLoopback(new URL(`http://${text}`).hostname) ? "http" : "https"}://${text}`;
}

export async function requestFrom(url: string, flags: PayFlags): Promise<Request> {
  const parts = await Promise.all([
    ...(flags.data ?? []).map((text) => readData(text, false)),
    ...(flags.dataBinary ?? []).map((text) => readData(text, true)),
  ]);
  const body = parts[0] && Buffer.concat(parts.flatMap((part) => [Buffer.from("&"), part]).slice(1));
  const headers = (flags.header ?? []).map(parseHeader);
  if (body && !headers.some(([name]) => name.toLowerCase() === "content-type"))
    headers.push(["content-type", "application/x-www-form-urlencoded"]);
  return parseRequest({
    url: withScheme(url.trim()),
    method: flags.request,
    headers: headers.filter(([, value]) => value !== ""),
    body,
  });
}
