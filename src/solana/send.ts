import { LRUCache } from "lru-cache";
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
/** A payment without a verdict, as one whose fee payer is dry, is left alone this long so that others are reached. */
const REST_MS = 1000;

export function createSend(context: Context): Work {
  const { book, cluster, feePayers, justSent, network } = context;
  const resting = new LRUCache<string, true>({ max: 20_000, ttl: REST_MS });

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
    resting.purgeStale();
    const all = await book.queued(ROUND_SIZE + resting.size);
    if (all.length === 0) return undefined;
    const queued = all.filter(({ id }) => !resting.has(id));
    if (queued.length === 0) return network.blockTimeMs / 4;

    const verdicts = await recheck(context, queued);
    const ready: NewTransaction<Detail>[] = [];
    const refusals: { settlement: Settlement; refusal: Refusal }[] = [];
    for (const [index, settlement] of queued.entries()) {
      const verdict = verdicts[index];
      const transaction = verdict === "send" ? sign(settlement) : undefined;
      if (transaction) ready.push(transaction);
      else if (verdict instanceof Refusal) refusals.push({ settlement, refusal: verdict });
      else if (settlement.expiresAt.getTime() < Date.now()) refusals.push({ settlement, refusal: expired });
      else resting.set(settlement.id, true);
    }

    if (refusals.length > 0) await book.refuse(refusals);
    const stored = ready.length > 0 ? await book.submit(ready) : [];
    await Promise.all(
      stored.map(async ({ raw, attempt }) => {
        await cluster.broadcast(raw, false);
        justSent.set(attempt.hash, true);
      }),
    );
    return 0;
  };
}
