// Keeps a payment whose outcome is not known, so that the same request, made again by any process, sends it again.
import { createHash } from "node:crypto";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import type { Request } from "../request.js";
import { listFiles, moveFile, readFile, replaceFile } from "./files.js";

const sentSchema = z.object({
  /** The purchase's id in the log. */
  id: z.string(),
  time: z.iso.datetime(),
  /** Those of the request that got the 402, which redirects may have changed. */
  method: z.string(),
  url: z.string(),
  headers: z.record(z.string(), z.string()),
  terms: z.object({
    price: z.string(),
    symbol: z.string(),
    network: z.string(),
    payTo: z.string(),
  }),
  wasPending: z.boolean(),
});

/** A payment that is in the log, with the headers that carry it. */
export type SentPayment = z.infer<typeof sentSchema>;

interface PendingPayments {
  /** Gives a waiting payment to one caller, which then holds it. */
  take(): SentPayment | undefined;
  /** Stores a payment that this process is still presenting. Others can take it only if the process dies. */
  hold(payment: SentPayment): void;
  /** Leaves a payment for the next caller. */
  leave(payment: SentPayment): void;
  forget(payment: SentPayment): void;
}

/** A file's name ends in the id of the process that holds it, or in this. */
const NOBODY = 0;
/** A restarted container's process has the id of the one before, so our own id alone does not show a holder. */
const heldHere = new Set<string>();

function isHeld(path: string): boolean {
  const holder = Number(path.split(".").at(-2));
  if (holder === NOBODY || holder === process.pid) return heldHere.has(path);
  try {
    return process.kill(holder, 0);
  } catch {
    return false;
  }
}

/** `owner` names who asks, so that nobody collects what another has paid for. */
export function pendingFor(buyerFolder: string, request: Request, owner: unknown): PendingPayments {
  const folder = join(buyerFolder, "pending");
  const { method, url, headers, body = "" } = request;
  const identity = JSON.stringify([owner, method, url, Object.entries(headers).sort()]);
  const hash = createHash("sha256").update(identity).update(body).digest("hex").slice(0, 32);
  const pathOf = ({ id }: SentPayment, holder = process.pid): string =>
    join(folder, `${hash}.${id.replace("/", ".")}.${holder}.json`);

  function hold(payment: SentPayment): void {
    heldHere.add(pathOf(payment));
    replaceFile(pathOf(payment), payment);
  }

  return {
    take() {
      for (const name of listFiles(folder, new RegExp(`^${hash}\\..+\\.\\d+\\.json$`))) {
        const path = join(folder, name);
        const payment = isHeld(path) ? undefined : readFile(path, sentSchema);
        if (!payment || !moveFile(path, pathOf(payment))) continue;
        heldHere.add(pathOf(payment));
        return payment;
      }
      return undefined;
    },
    hold,
    leave(payment) {
      hold(payment);
      moveFile(pathOf(payment), pathOf(payment, NOBODY));
      heldHere.delete(pathOf(payment));
    },
    forget(payment) {
      if (heldHere.delete(pathOf(payment))) rmSync(pathOf(payment), { force: true });
    },
  };
}
