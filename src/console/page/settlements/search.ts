// A search tries its text as each thing that it could be, and merges the matches, newest first.
import { get, getFile, type Query, Refused } from "../api.js";
import type { Settlement } from "../wire.js";

interface Page {
  settlements: Settlement[];
  nextCursor: string | null;
}

const PAGE_SIZE = 20;
const ID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
const ADDRESS = /^(0x[0-9a-f]{40}|[1-9a-z]{32,44})$/i;
const HASH = /^(0x[0-9a-f]{64}|[1-9a-z]{64,88})$/i;
const CHANNEL = /^0x[0-9a-f]{64}$/i;
/** A quoted cell may hold line breaks. */
const CSV_ROW = /(?:"[^"]*"|[^"\r])*\r\n/g;

/** Text that only looks like an address is refused as one, and may still be a reference. */
function asNoMatch(error: unknown): never[] {
  if (!(error instanceof Refused) || error.status !== 400) throw error;
  return [];
}

async function tryEach<T>(text: string, read: (guess: Query) => Promise<T>): Promise<T[]> {
  const spelt = /^0x/i.test(text) ? text.toLowerCase() : text;
  const guesses = [
    ...(ID.test(text) ? [{ id: text }] : []),
    ...(ADDRESS.test(text) ? [{ payer: spelt }, { payTo: spelt }] : []),
    ...(HASH.test(text) ? [{ transaction: spelt }] : []),
    ...(CHANNEL.test(text) ? [{ channel: spelt }] : []),
  ];
  const answers = await Promise.all([
    read({ reference: text }).then((answer) => [answer]),
    ...guesses.map((guess) => read(guess).then((answer) => [answer], asNoMatch)),
  ]);
  return answers.flat() as T[];
}

export async function search(text: string, filters: Query): Promise<Page> {
  const pages = await tryEach(text, (guess) =>
    get<Page>("/v1/settlements", { ...filters, ...guess, limit: String(PAGE_SIZE) }),
  );
  const unique = new Map(pages.flatMap(({ settlements }) => settlements).map((each) => [each.id, each]));
  const settlements = [...unique.values()].sort((a, b) => (a.id < b.id ? 1 : -1)).slice(0, PAGE_SIZE);
  const more = unique.size > PAGE_SIZE || pages.some(({ nextCursor }) => nextCursor);
  return { settlements, nextCursor: more ? (settlements.at(-1)?.id ?? null) : null };
}

/** Every match, in the node's own CSV. */
export async function searchAsCsv(text: string, filters: Query): Promise<Blob> {
  const files = await tryEach(text, (guess) =>
    getFile("/v1/settlements", { ...filters, ...guess, format: "csv" }),
  );
  if (files.length === 1) return files[0] as Blob;
  const tables = await Promise.all(files.map(async (file) => (await file.text()).match(CSV_ROW) ?? []));
  // A row starts with its id, and ids sort by time.
  const unique = new Map(tables.flatMap((rows) => rows.slice(1)).map((row) => [row.split(",", 1)[0], row]));
  // Reading a file as text drops its byte order mark, which spreadsheets need.
  return new Blob(["\uFEFF", tables[0]?.[0] ?? "", ...[...unique.values()].sort().reverse()], {
    type: "text/csv",
  });
}
