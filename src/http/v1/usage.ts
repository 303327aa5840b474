import { z } from "zod";
import type { Database } from "../../database/database.js";
import { modeOf } from "../../ledger/networks.js";
import { readUsage, usageSchema } from "../../ledger/usage.js";
import { Refusal } from "../../protocol/errors.js";
import type { Network } from "../../protocol/network.js";
import { budgetSchema, readBudgets } from "../../sellers/budgets.js";
import type { Server } from "../server.js";
import { accepted, viewOf, viewQuerySchema } from "./access.js";

const DAY_MS = 86_400_000;
const DEFAULT_DAYS = 30;
const MAX_DAYS = 366;

const DAY = "must be a date such as 2030-01-31";
const daySchema = z.iso.date(DAY).refine((day) => day >= "1970", DAY);
const dayAt = (epochMs: number): string => new Date(epochMs).toISOString().slice(0, 10);

export function registerUsage(server: Server, database: Database): void {
  server.get(
    "/v1/usage",
    {
      schema: {
        tags: ["records"],
        summary: "Requests, errors, latency, volume and gas, by seller and UTC day",
        querystring: viewQuerySchema.extend({
          from: daySchema.optional().describe(`The first day. Default: ${DEFAULT_DAYS} days up to the last.`),
          through: daySchema.optional().describe("The last day. Default: today."),
          to: daySchema.optional().describe("The same as `through`."),
        }),
        response: { 200: z.object({ usage: z.array(usageSchema) }) },
      },
    },
    async ({ account, query }) => {
      const { through, to = through ?? dayAt(Date.now()) } = query;
      if (through && through !== to) {
        accepted(
          new Refusal("invalid_request", "to and through both name the last day, and differ. Give only one."),
        );
      }
      const { from = dayAt(Date.parse(to) - (DEFAULT_DAYS - 1) * DAY_MS) } = query;
      if (from > to || Date.parse(to) - Date.parse(from) >= MAX_DAYS * DAY_MS) {
        accepted(
          new Refusal(
            "invalid_request",
            `from and ${through ? "through" : "to"} must span 1 to ${MAX_DAYS} days.`,
          ),
        );
      }
      const view = await viewOf(database, account, query);
      return { usage: await readUsage(database, view, { mode: view.mode, from, to }) };
    },
  );
}

export function registerBudgets(server: Server, database: Database, defined: Network[]): void {
  server.get(
    "/v1/budgets",
    {
      schema: {
        tags: ["records"],
        summary: "Today's gas against each budget, by seller and network",
        querystring: viewQuerySchema,
        response: { 200: z.object({ budgets: z.array(budgetSchema), resetsAt: z.iso.datetime() }) },
      },
    },
    async ({ account, query }) => {
      const { seller, mode } = await viewOf(database, account, query);
      const networks = defined.filter((network) => !mode || modeOf(network) === mode);
      const resetsAt = `${dayAt(Date.now() + DAY_MS)}T00:00:00.000Z`;
      return { budgets: await readBudgets(database, seller, networks), resetsAt };
    },
  );
}
