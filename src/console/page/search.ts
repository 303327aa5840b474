import { get, Refused } from "./api.js";
import type { Settlement } from "./wire.js";

type Filters = Partial<Record<"status" | "network" | "seller" | "cursor", string>>;

interface Page {
  settlements: Settlement[];
  nextCursor: string | null;
}

const PAGE_SIZE = 10;
const ID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
const ADDRESS = /^(0x[0-9a-f]{40}|[1-9a-z]{32,44})$/i;
const HASH = /^(0x[0-9a-f]{64}|[1-9a-z]{64,88})$/i;
const CHANNEL = /^0x[0-9a-f]{64}$/i;

/** Text that only looks like an id or an address is refused as one, and may still be a reference. */
function asNoMatch(error: unknown): Page {
  if (!(error instanceof Refused) || ![400, 404].includes(error.status)) throw error;
  return { settlements: [], nextCursor: null };
}

async function findById(id: string, { cursor, ...filters }: Filters): Promise<Page> {
  const found = await get<Settlement>(`/v1/settlements/${id}`);
  const fits = Object.entries(filters).every(
    ([name, value]) => !value || found[name as keyof Settlement] === value,
  );
  return { settlements: fits && (!cursor || found.id < cursor) ? [found] : [], nextCursor: null };
}

/** Tries the text as each thing that it could be, and merges the matches, newest first. */
export async function search(text: string, filters: Filters): Promise<Page> {
  const list = (more: Record<string, string>): Promise<Page> =>
    get("/v1/settlements", { ...filters, ...more, limit: String(PAGE_SIZE) });
  const spelt = /^0x/i.test(text) ? text.toLowerCase() : text;
  const guesses = [
    ...(ID.test(text) ? [findById(text, filters)] : []),
    ...(ADDRESS.test(text) ? [list({ payer: spelt }), list({ payTo: spelt })] : []),
    ...(HASH.test(text) ? [list({ transaction: spelt })] : []),
    ...(CHANNEL.test(text) ? [list({ channel: spelt })] : []),
  ];
  const pages = await Promise.all([
    list({ reference: text }),
    ...guesses.map((guess) => guess.catch(asNoMatch)),
  ]);

  const unique = new Map(pages.flatMap(({ settlements }) => settlements).map((each) => [each.id, each]));
  const settlements = [...unique.values()].sort((a, b) => (a.id < b.id ? 1 : -1)).slice(0, PAGE_SIZE);
  const more = unique.size > PAGE_SIZE || pages.some(({ nextCursor }) => nextCursor);
  return { settlements, nextCursor: more ? (settlements.at(-1)?.id ?? null) : null };
}
