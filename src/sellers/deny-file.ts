// Reads the addresses in a deny list's file: a plain list, a CSV with a header, or JSON.
import { quoted, Refusal } from "../protocol/errors.js";
import { decodeText } from "../protocol/text.js";
import { addressSchema } from "./fields.js";

export const MAX_FILE_BYTES = 2 * 1024 * 1024;
const MAX_PROBLEMS = 10;

/** Text that is to hold addresses, and where it stands, such as "line 3". */
interface Entry {
  place: string;
  text: string;
}

const QUOTED = '"[^"]*(?:""[^"]*)*"';
/** A quoted cell, which may span lines, or else a comment or a line's end. */
const SYNTAX = new RegExp(`(?<=^|[,;\t|] ?)${QUOTED}(?=[,;\t|]| *$)|(?<=^|\\s)(?:#|//).*|\n`, "gm");
const WORD = /[^\s,;|"'`‘’“”=[\](){}<>]+/g;
/** An address, or what is left of one that was cut, mistyped, or turned into a number by a spreadsheet. */
const ADDRESS_LIKE = /^0x|[a-z0-9]{26}|^\d[.\d]*e\+\d+$/i;
const ADDRESS_HEADING = /add?ress?|wallet|account|pub(lic)?[ _]?key/i;

const wordsOf = (text: string): string[] => text.match(WORD) ?? [];
const addressLike = (text: string): string[] => wordsOf(text).filter((word) => ADDRESS_LIKE.test(word));

function decode(bytes: Buffer): string {
  // Without a byte-order mark, UTF-16 shows by the zero beside its first character.
  const unmarked = bytes[1] === 0 ? "utf-16le" : bytes[0] === 0 ? "utf-16be" : undefined;
  return decodeText(bytes, unmarked)
    .replace(/\r\n?/g, "\n")
    .replace(/\p{Cf}/gu, "")
    .replaceAll("\x1a", "");
}

/** The lines that hold anything. A comment is dropped, unless it is a cell of a table: see `tableEntries`. */
function linesOf(text: string): (Entry & { whole: string })[] {
  const lines = [];
  let [number, start, commentAt] = [1, 0, Number.POSITIVE_INFINITY];
  for (const { 0: found, index } of `${text}\n`.matchAll(SYNTAX)) {
    if (/^[#/]/.test(found)) commentAt = index;
    if (found !== "\n") continue;
    const whole = text.slice(start, index);
    lines.push({ place: `line ${number}`, text: whole.slice(0, commentAt - start), whole });
    [number, start, commentAt] = [number + whole.split("\n").length, index + 1, Number.POSITIVE_INFINITY];
  }
  return lines.filter((line) => wordsOf(line.text).length > 0);
}

const delimiterOf = (header: string): string | undefined =>
  /[,;\t|]/.exec(header.replace(/"[^"]*"/g, ""))?.[0];

function cellsOf(line: string, delimiter: string): string[] {
  const cell = new RegExp(`(?<=^|[${delimiter}])(?: ?${QUOTED}|[^${delimiter}]*)`, "g");
  return line.match(cell) ?? [];
}

/** Each row's cell in the column of addresses, so that an address in another column, such as a token's, is left out. */
function tableEntries(header: Entry, rows: ReturnType<typeof linesOf>): Entry[] | Refusal {
  const delimiter = delimiterOf(header.text);
  if (!delimiter) return rows;
  const headings = cellsOf(header.text, delimiter).map((cell) => wordsOf(cell).join(" "));
  const table = rows.map(({ place, whole }) => ({ place, cells: cellsOf(whole, delimiter) }));
  const named = headings.flatMap((heading, column) => (ADDRESS_HEADING.test(heading) ? [column] : []));
  const filled = named.filter((column) => table.some(({ cells }) => addressLike(cells[column] ?? "").length));
  const exact = named.find((column) => /^address(es)?$/i.test(headings[column] ?? ""));
  if (exact === undefined && filled.length > 1) {
    const message = `${header.place}: several columns hold addresses. Name the one to deny "address".`;
    return new Refusal("invalid_request", message);
  }
  const column = exact ?? filled[0] ?? named[0] ?? 0;
  return table.map(({ place, cells }) => ({ place, text: cells[column] ?? "" }));
}

/** A list of addresses, bare or as `GET /v1/denylist` gives it. Undefined for a file that is not meant as JSON. */
function jsonEntries(text: string): Entry[] | Refusal | undefined {
  try {
    const json = JSON.parse(text);
    return (json.addresses ?? json).map((entry: { address?: unknown } | null, index: number) => {
      const value = entry?.address ?? entry;
      return { place: `entry ${index + 1}`, text: typeof value === "string" ? value : JSON.stringify(value) };
    });
  } catch {
    const message = 'The file starts like JSON, but is not a valid { "addresses": [...] }.';
    return text.trimStart().startsWith("{") ? new Refusal("invalid_request", message) : undefined;
  }
}

/** A lone heading is a word or two, so that a sentence or a name such as "wallet.eth" is reported as a bad line. */
function isHeader(line: string): boolean {
  const isShort = !line.includes(".") && (line.match(/\p{L}+/gu) ?? []).length <= 2;
  return (
    ADDRESS_HEADING.test(line) && (isShort || (delimiterOf(line) !== undefined && wordsOf(line).length > 1))
  );
}

function textEntries(text: string): Entry[] | Refusal {
  const lines = linesOf(text);
  // A header comes before the first address, and what stands above it is a title.
  const first = lines.findIndex((line) => addressLike(line.text).length > 0);
  const above = first < 0 ? lines : lines.slice(0, first);
  const header = above.findLast((line) => isHeader(line.text));
  return header ? tableEntries(header, lines.slice(lines.indexOf(header) + 1)) : lines;
}

function problemWith(word: string): string | undefined {
  const parsed = addressSchema.safeParse(word);
  if (!parsed.success) return `${quoted(word)} ${parsed.error.issues[0]?.message}`;
  // It may still decode, to an address that nobody meant.
  const lostCase = !/^0x/i.test(word) && /[a-z]/.test(word) !== /[A-Z]/.test(word);
  return lostCase ? `${quoted(word)} has lost its letter case, which is part of a Solana address` : undefined;
}

/** An entry is any number of addresses, or one address with a note. Gives the addresses, or else what is wrong. */
function readEntry(text: string): string[] | string {
  const [words, candidates] = [wordsOf(text), addressLike(text)];
  if (words.length === 0) return "has no address";
  const problem = (candidates.length > 0 ? candidates : [text.trim()]).map(problemWith).find(Boolean);
  if (problem) return problem;
  if (candidates.length > 1 && words.length > candidates.length) {
    return "has several addresses beside other text. Remove the text, or put # before a note";
  }
  return candidates.map((word) => addressSchema.parse(word));
}

/** Each address once, as the ledger has it. One bad line refuses the whole file. */
export function readDenyFile(bytes: Buffer): string[] | Refusal {
  if (bytes.length > MAX_FILE_BYTES) {
    return new Refusal("payload_too_large", `The file is over ${MAX_FILE_BYTES / 2 ** 20} MiB. Split it.`);
  }
  const text = decode(bytes);
  if (text.includes("\0")) {
    return new Refusal("invalid_request", "The file is not UTF-8 or UTF-16 text. Save it as CSV, in UTF-8.");
  }
  const entries = jsonEntries(text) ?? textEntries(text);
  if (entries instanceof Refusal) return entries;

  const addresses = new Set<string>();
  const problems: string[] = [];
  for (const { place, text } of entries) {
    const read = readEntry(text);
    if (typeof read !== "string") for (const address of read) addresses.add(address);
    else if (problems.push(`${place}: ${read}.`) === MAX_PROBLEMS) break;
  }
  if (problems.length > 0)
    return new Refusal("invalid_request", [...problems, "Nothing was added."].join("\n"));
  return addresses.size > 0 ? [...addresses] : new Refusal("invalid_request", "The file holds no address.");
}
