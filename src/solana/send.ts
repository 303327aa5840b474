import type { NewTransaction } from "../protocol/book.js";
import type { Work } from "../protocol/chain.js";
import { Refusal } from "../protocol/errors.js";
import type { Settlement } from "../protocol/payment.js";
import type { Context, Detail, Signed } from "./context.js";
import { recheck } from "./exact/recheck.js";
import { cosign } from "./signatures.js";
import { expired } from "./simulation.js";
import { restoreTransaction } from "./transaction.js";

const ROUND_SIZE = 256;

export function createSend(context: Context): Work {
  const { book, cluster, feePayers, justSent, network } = context;

  /** Nothing when this process lacks the key: another worker may hold it. */
  function sign({ id, signed, height }: Settlement<Signed>): NewTransaction<Detail> | undefined {
    const transaction = restoreTransaction(signed.transaction);
    const key = feePayers.key(transaction.feePayer);
    if (!key) return undefined;
    const { hash, raw } = cosign(transaction, key);
    const fee = signed.exactFee && !signed.inner ? signed.fee : undefined;
    const detail = { blockhash: transaction.blockhash, slot: height, fee };
    return {
      wallet: transaction.feePayer,
      attempt: { hash, at: Date.now(), detail },
      raw,
      settlementIds: [id],
    };
  }

  return async () => {
    const queued = await book.queued(ROUND_SIZE);
    if (queued.length === 0) return undefined;

    const verdicts = await recheck(context, queued);
    const ready: NewTransaction<Detail>[] = [];
    const refusals: { settlement: Settlement; refusal: Refusal }[] = [];
    for (const [index, settlement] of queued.entries()) {
      const verdict = verdicts[index];
      const transaction = verdict === "send" ? sign(settlement) : undefined;
      if (transaction) ready.push(transaction);
      else if (verdict instanceof Refusal) refusals.push({ settlement, refusal: verdict });
      else if (settlement.expiresAt.getTime() < Date.now()) refusals.push({ settlement, refusal: expired });
    }

    if (refusals.length > 0) await book.refuse(refusals);
    const stored = ready.length > 0 ? await book.submit(ready) : [];
    await Promise.all(
      stored.map(async ({ raw, attempt }) => {
        await cluster.broadcast(raw, false);
        justSent.set(attempt.hash, true);
      }),
    );
    return stored.length + refusals.length > 0 ? 0 : network.blockTimeMs;
  };
}
