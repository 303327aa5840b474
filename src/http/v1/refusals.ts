import { z } from "zod";
import type { Database } from "../../database/database.js";
import {
  daysOfRefusals,
  KEPT_OF_A_KIND,
  loggedRefusalSchema,
  readRefusals,
} from "../../ledger/refusal-log.js";
import { momentSchema, plainText } from "../../sellers/fields.js";
import type { Server } from "../server.js";
import { accepted, viewOf, viewQuerySchema } from "./access.js";
import { cutPage, DEFAULT_LIMIT, limitSchema, nextCursorSchema } from "./paging.js";
import { endOf, throughSchema } from "./period.js";

const MINUTE_MS = 60_000;
const DAY_MS = 86_400_000;

const minuteOf = (epochMs: number): Date => new Date(Math.floor(epochMs / MINUTE_MS) * MINUTE_MS);

const querySchema = viewQuerySchema.extend({
  reason: plainText(128).optional(),
  phase: z.enum(["verify", "settle"]).optional(),
  from: momentSchema.optional().describe("From the start of this minute."),
  through: throughSchema.optional().describe("To the end of this minute or day."),
  cursor: z.guid("must be the nextCursor of a page").optional(),
  limit: limitSchema,
});

const answerSchema = z.object({
  total: z.number().describe("Every refusal that matches, whether it is listed or not."),
  counts: z.array(z.object({ reason: z.string(), count: z.number() })),
  from: z.string().describe("Where the count starts. Older refusals were not asked for, or are not kept."),
  refusals: z
    .array(loggedRefusalSchema)
    .describe(`Newest first. At most ${KEPT_OF_A_KIND} are kept for each seller, mode and reason.`),
  nextCursor: nextCursorSchema,
});

export function registerRefusals(server: Server, database: Database, retentionDays?: number): void {
  server.get(
    "/v1/refusals",
    {
      schema: {
        tags: ["records"],
        summary: "Recently refused requests, with their reasons",
        querystring: querySchema,
        response: { 200: answerSchema },
      },
    },
    async ({ account, query }) => {
      const { reason, phase, cursor, limit = DEFAULT_LIMIT } = query;
      const { seller, mode } = await viewOf(database, account, query);
      const oldestWholeMinute = Date.now() - daysOfRefusals(retentionDays) * DAY_MS + MINUTE_MS;
      const from = minuteOf(Math.max(query.from?.getTime() ?? 0, oldestWholeMinute));
      const end = accepted(endOf(query));
      const before = end && minuteOf(end.getTime() + MINUTE_MS - 1);
      const filter = { seller, mode, reason, phase, from, before };
      const { counts, refusals } = await readRefusals(database, filter, limit + 1, cursor);
      const page = cutPage(refusals, limit);
      const total = counts.reduce((sum, { count }) => sum + count, 0);
      return { total, counts, from: from.toISOString(), refusals: page.items, nextCursor: page.nextCursor };
    },
  );
}
