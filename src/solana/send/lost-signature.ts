// Finds the signature under which a payment landed, if a restored ledger has lost it. A local key would give the same
// one again, but a remote signer may not.
import type { Settlement } from "../../protocol/payment.js";
import { HISTORY_PAGE } from "../cluster.js";
import type { Context, Signed } from "../context.js";
import { isHashOf } from "../signatures.js";
import { LAG_SLOTS } from "../slots.js";
import { restoreTransaction } from "../transaction.js";

/** A blockhash lives for 150 blocks, and some slots have none. */
const LIFE_SLOTS = 300;

/** Reads the history of the payer's token account back to the admission. Throws `Unavailable`. */
export async function findLostSignature(
  { cluster }: Context,
  { signed, height }: Settlement<Signed>,
): Promise<string | undefined> {
  const transaction = restoreTransaction(signed.transaction);
  const from = height - LAG_SLOTS;
  for (let before: string | undefined; ; ) {
    const page = await cluster.history(signed.source, before);
    for (const { signature, slot } of page) {
      if (slot >= from && slot <= height + LIFE_SLOTS && (await isHashOf(transaction, signature)))
        return signature;
    }
    const last = page[HISTORY_PAGE - 1];
    if (!last || last.slot < from) return undefined;
    before = last.signature;
  }
}
