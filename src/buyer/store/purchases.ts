// The log of purchases, from which budgets are added up. Each UTC day has a folder, in which purchases are numbered
// from 1. A process claims a number by creating its file, and only after it has read all earlier ones, so no two
// processes can spend the same remainder. docs/sell/buying.md describes the files.
import { join } from "node:path";
import { z } from "zod";
import { SetupError } from "../../protocol/errors.js";
import { createFile, listFiles, readFile, replaceFile } from "./files.js";

const digits = z.string().regex(/^\d+$/);

/** What it takes to find the payment on its chain. Nobody can settle it with this. */
const traceSchema = z.union([
  z.object({ nonce: z.string(), validBefore: digits }),
  z.object({
    messageHash: z.string(),
    memo: z.string(),
    source: z.string(),
    balance: digits,
    blockhash: z.string(),
    slot: z.int(),
    lastValidBlockHeight: z.int(),
  }),
]);

const paymentSchema = z.object({
  format: z.literal(1),
  time: z.iso.datetime(),
  method: z.string(),
  url: z.string(),
  /** In whole tokens. This is what budgets count. */
  price: z.string().regex(/^\d+(\.\d{1,36})?$/),
  symbol: z.string(),
  network: z.string(),
  asset: z.string(),
  amount: digits,
  payer: z.string(),
  payTo: z.string(),
  key: z.object({ id: z.string(), name: z.string() }).optional(),
  dev: z.boolean(),
  trace: traceSchema,
});

const answerSchema = z.object({
  outcome: z.enum(["paid", "pending", "refused", "failed"]),
  status: z.int().optional(),
  reason: z.string().optional(),
  transaction: z.string().optional(),
});

const evidenceSchema = z.object({
  state: z.enum(["settled", "expired"]),
  transaction: z.string().optional(),
});

export type Trace = z.infer<typeof traceSchema>;
export type SignedPayment = z.infer<typeof paymentSchema>;
/** What the seller said. It proves nothing. */
export type SellerAnswer = z.infer<typeof answerSchema>;
/** What the chain has shown for good. */
export type Evidence = z.infer<typeof evidenceSchema>;

export interface Purchase extends SignedPayment {
  /** The day and the number, as in `2030-01-31/000007`. */
  id: string;
  answer?: SellerAnswer;
  chain?: Evidence;
}

export interface PurchaseLog {
  days(): string[];
  read(day: string): Purchase[];
  /** Shows `admit` all earlier purchases of the payment's day. If that throws, nothing is written. */
  append(payment: SignedPayment, admit: (earlier: Purchase[]) => void): Purchase;
  recordAnswer(id: string, answer: SellerAnswer): void;
  recordEvidence(id: string, evidence: Evidence): void;
}

export const dayOf = (time: string): string => time.slice(0, 10);
const idOf = (day: string, number: number): string => `${day}/${String(number).padStart(6, "0")}`;

/** Whether the chain could still show that the payment was never made. */
export const isOpen = ({ answer, chain }: Purchase): boolean => !chain && answer?.outcome !== "paid";

export function openPurchaseLog(buyerFolder: string): PurchaseLog {
  const folder = join(buyerFolder, "purchases");
  const pathOf = (id: string, part = ""): string => join(folder, `${id}${part}.json`);
  /** Those of the day last read that can no longer change a budget. */
  let closed = { day: "", byId: new Map<string, Purchase>() };

  function readOne(id: string): Purchase | undefined {
    const payment = readFile(pathOf(id), paymentSchema);
    if (!payment) return undefined;
    const answer = readFile(pathOf(id, ".answer"), answerSchema);
    const purchase = { id, ...payment, answer, chain: readFile(pathOf(id, ".chain"), evidenceSchema) };
    if (!isOpen(purchase)) closed.byId.set(id, purchase);
    return purchase;
  }

  function read(day: string): Purchase[] {
    if (closed.day !== day) closed = { day, byId: new Map() };
    const listed = listFiles(join(folder, day), /^\d+\.(answer\.|chain\.)?json$/);
    const highest = listed.reduce((max, name) => Math.max(max, Number.parseInt(name, 10)), 0);
    const purchases: Purchase[] = [];
    for (let number = 1; ; number++) {
      const id = idOf(day, number);
      const purchase = closed.byId.get(id) ?? readOne(id);
      if (purchase) purchases.push(purchase);
      else if (number > highest) return purchases;
      else
        throw new SetupError(`${pathOf(id)} is missing. Restore it from a backup, or move its folder away.`);
    }
  }

  return {
    days: () => listFiles(folder, /^\d{4}-\d\d-\d\d$/),
    read,
    append(payment, admit) {
      const day = dayOf(payment.time);
      for (;;) {
        const earlier = read(day);
        admit(earlier);
        const id = idOf(day, earlier.length + 1);
        if (createFile(pathOf(id), payment)) return { id, ...payment };
      }
    },
    recordAnswer: (id, answer) => replaceFile(pathOf(id, ".answer"), answer),
    recordEvidence: (id, evidence) => void createFile(pathOf(id, ".chain"), evidence),
  };
}
