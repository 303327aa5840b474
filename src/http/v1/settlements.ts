import { Readable } from "node:stream";
import { z } from "zod";
import type { Database } from "../../database/database.js";
import { assetsOf, type KnownAsset, knownAssets } from "../../ledger/networks.js";
import {
  detailSchema,
  findRecord,
  listRecords,
  recordSchema,
  type SettlementDetail,
  type SettlementRecord,
  statusSchema,
} from "../../ledger/records.js";
import { Refusal } from "../../protocol/errors.js";
import type { Network } from "../../protocol/network.js";
import { CHANNEL_STEPS } from "../../protocol/payment.js";
import type { KeyAccount } from "../../sellers/directory.js";
import { addressSchema, momentSchema, plainText } from "../../sellers/fields.js";
import type { Server } from "../server.js";
import { accepted, viewOf, viewQuerySchema } from "./access.js";
import { toCsv } from "./csv.js";
import { DEFAULT_LIMIT, limitSchema, MAX_LIMIT, nextCursorSchema, pageOf } from "./paging.js";
import { endOf, throughSchema } from "./period.js";

const tags = ["records"];
const idSchema = z.guid("must be a settlement's id");

const querySchema = viewQuerySchema.extend({
  id: idSchema.optional(),
  status: statusSchema.optional(),
  network: plainText(128).optional().describe("A name or a CAIP-2 id."),
  payer: addressSchema.optional(),
  payTo: addressSchema.optional(),
  transaction: plainText(128)
    .overwrite((hash) => (/^0x/i.test(hash) ? hash.toLowerCase() : hash))
    .optional(),
  reference: z
    .string()
    .regex(/^[^\0]*$/, "must have no NUL")
    .optional(),
  refundOf: idSchema.optional(),
  link: plainText(100).optional().describe("A payment link's id."),
  step: z.enum(CHANNEL_STEPS).optional(),
  channel: z
    .string()
    .regex(/^0x[0-9a-f]{64}$/i, "must be a channel's id")
    .toLowerCase()
    .optional(),
  undelivered: z.stringbool().optional().describe("`true`: only successes that no caller has received."),
  from: momentSchema.optional().describe("Created at or after."),
  to: momentSchema.optional().describe("Created before. A date leaves its day out."),
  through: throughSchema.optional().describe("Created at or before. A date includes its whole UTC day."),
  cursor: z.guid("must be the nextCursor of a page").optional(),
  limit: limitSchema,
  format: z.enum(["json", "csv"]).optional().describe("`csv` gives every match, unless `limit` is set."),
});

/** Another seller's settlement gets the same 404 as one that does not exist. */
export async function findOwn(
  database: Database,
  account: KeyAccount | undefined,
  id: string,
): Promise<SettlementDetail | Refusal> {
  const wellFormed = idSchema.safeParse(id).success;
  const record = wellFormed && (await findRecord(database, await viewOf(database, account), id));
  return record || new Refusal("not_found", "No settlement has this id.");
}

async function* everyPage(
  first: SettlementRecord[],
  assets: KnownAsset[],
  next: (cursor: string) => Promise<SettlementRecord[]>,
): AsyncGenerator<string> {
  yield toCsv(first, assets, true);
  for (let page = first; page.length === MAX_LIMIT; ) {
    page = await next((page.at(-1) as SettlementRecord).id);
    yield toCsv(page, assets, false);
  }
}

export function registerSettlements(server: Server, database: Database, defined: Network[]): void {
  const page = z.object({ settlements: z.array(recordSchema), nextCursor: nextCursorSchema });
  const content = { "application/json": { schema: page }, "text/csv": { schema: z.string() } };

  server.get<{ Querystring: z.infer<typeof querySchema> }>(
    "/v1/settlements",
    {
      schema: {
        tags,
        summary: "List settlements, newest first",
        querystring: querySchema,
        response: { 200: { description: "A page, or the CSV", content } },
      },
    },
    async ({ account, query, headers }, reply) => {
      const view = await viewOf(database, account, query);
      const to = accepted(endOf(query));
      const read = (limit: number, cursor = query.cursor): Promise<SettlementRecord[]> =>
        listRecords(database, view, { ...query, to, cursor }, limit);

      if ((query.format ?? (headers.accept?.startsWith("text/csv") ? "csv" : "json")) === "json") {
        const { items, nextCursor } = await pageOf(query.limit ?? DEFAULT_LIMIT, read);
        return { settlements: items, nextCursor };
      }
      const assets = [...(await knownAssets(database)), ...assetsOf(defined)];
      const first = await read(query.limit ?? MAX_LIMIT);
      reply
        .type("text/csv; charset=utf-8")
        .header("content-disposition", "attachment; filename=settlements.csv");
      if (query.limit) return toCsv(first, assets, true);
      return Readable.from(
        everyPage(first, assets, (cursor) => read(MAX_LIMIT, cursor)),
        { objectMode: false },
      );
    },
  );

  server.get(
    "/v1/settlements/:id",
    {
      schema: {
        tags,
        summary: "One settlement, with its history",
        params: z.object({ id: z.string() }),
        response: { 200: detailSchema },
      },
    },
    async ({ account, params }) => accepted(await findOwn(database, account, params.id)),
  );
}
