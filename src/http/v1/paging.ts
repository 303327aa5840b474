import { z } from "zod";

export const DEFAULT_LIMIT = 50;
export const MAX_LIMIT = 1000;
const RANGE = `must be a whole number from 1 to ${MAX_LIMIT}`;

export const limitSchema = z.coerce
  .number(RANGE)
  .int(RANGE)
  .min(1, RANGE)
  .max(MAX_LIMIT, RANGE)
  .optional()
  .describe(`Default: ${DEFAULT_LIMIT}.`);

export const nextCursorSchema = z
  .string()
  .nullable()
  .describe("The `cursor` of the next page, if there is one.");

interface Page<T> {
  items: T[];
  nextCursor: string | null;
}

/** Reads one item more than asked for, to know whether another page follows. */
export async function pageOf<T extends { id: string }>(
  limit: number,
  read: (count: number) => Promise<T[]>,
): Promise<Page<T>> {
  return cutPage(await read(limit + 1), limit);
}

/** For items that were read with a limit of `limit + 1`. */
export function cutPage<T extends { id: string }>(found: T[], limit: number): Page<T> {
  const items = found.slice(0, limit);
  return { items, nextCursor: found.length > limit ? (items.at(-1) as T).id : null };
}
