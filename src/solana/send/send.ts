// One pass of the sender: takes queued payments, checks them again (recheck.ts), then co-signs, stores and
// broadcasts them. The buyer signs the whole transaction, so Solana payments are never batched.
import bs58 from "bs58";
import { LRUCache } from "lru-cache";
import { within } from "../../async/within.js";
import type { NewTransaction } from "../../protocol/book.js";
import type { Work } from "../../protocol/chain.js";
import { Refusal, unlessUnavailable } from "../../protocol/errors.js";
import type { Settlement } from "../../protocol/payment.js";
import { createSlowWork } from "../../signers/slow-work.js";
import type { Context, Detail, Signed } from "../context.js";
import { withFeePayerSignature } from "../signatures.js";
import { restoreTransaction } from "../transaction.js";
import { type Broadcasts, SLOW_BROADCAST_MS } from "./broadcasts.js";
import { findLostSignature } from "./lost-signature.js";
import { recheck } from "./recheck.js";
import { createWaves } from "./waves.js";

const PASS_SIZE = 256;
/** An undecided payment, such as one whose fee payer lacks SOL, is skipped this long so that others are reached. */
const POSTPONE_MS = 1000;
/** The same for one that waits for an earlier payment from its account. Looking again costs no RPC call. */
const HOLD_MS = 100;

const unsent = new Refusal(
  "settlement_timeout",
  "The payment could not be sent within its blockhash's life. Nothing was charged: sign a new one.",
);

const feePayerOf = ({ sender }: Settlement): string => sender ?? "";

/** After a restore, an expired payment may have landed already. Only its signature's status can tell. */
const cannotLand = ({ expiresAt, signed }: Settlement<Signed>): boolean =>
  expiresAt.getTime() < Date.now() && !signed.maybeSent;

export function createSender(context: Context, broadcasts: Broadcasts): Work {
  const { book, signing, earlierHashes } = context;
  const postponed = new LRUCache<string, true>({ max: 20_000, ttl: POSTPONE_MS });
  const waves = createWaves(context);
  const slow = createSlowWork(context);

  /**
   * A payment that was sent before keeps its signature, which is the hash that it was sent under. The chain runs a
   * message only once, so a second signature would be followed in vain if the first one landed.
   */
  async function sentUnder(
    settlement: Settlement<Signed>,
    earlier: Map<string, string>,
  ): Promise<string | undefined> {
    const hash = settlement.transaction ?? earlier.get(settlement.key);
    const mayBeLost = !hash && settlement.signed.maybeSent && signing.isRemote(feePayerOf(settlement));
    return mayBeLost ? findLostSignature(context, settlement) : hash;
  }

  async function sign(
    settlement: Settlement<Signed>,
    earlier: Map<string, string>,
  ): Promise<NewTransaction<Detail>> {
    const { id, signed, height } = settlement;
    const transaction = restoreTransaction(signed.transaction);
    const { feePayer, message, blockhash } = transaction;
    const earlierHash = await sentUnder(settlement, earlier);
    const signature = earlierHash ? bs58.decode(earlierHash) : await signing.sign(feePayer, message);
    const { hash, raw } = withFeePayerSignature(transaction, signature);
    const fee = signed.exactFee && !signed.inner ? signed.fee : undefined;
    const detail = { blockhash, slot: height, fee };
    const attempt = { hash, at: Date.now(), detail };
    return { wallet: feePayer, attempt, raw, settlementIds: [id], lastHashes: [settlement.transaction] };
  }

  /** A payment whose signature fails stays queued. Of two replicas' signatures, only the one that is stored is sent. */
  async function send(ready: Settlement<Signed>[], earlier: Map<string, string>): Promise<void> {
    const signed = await Promise.all(ready.map((each) => sign(each, earlier).catch(unlessUnavailable)));
    const stored = await book.submit(signed.filter((each) => each !== undefined));
    const sent = new Set(stored.flatMap(({ settlementIds }) => settlementIds));
    for (const { id, signed } of ready)
      if (!sent.has(id)) postponed.set(id, true, { ttl: signed.maybeSent ? POSTPONE_MS : HOLD_MS });
    waves.noteSent(ready.filter(({ id }) => sent.has(id)));
    broadcasts.start(stored);
  }

  /**
   * Postpones payments that wait for a later wave or for their signer. If they fill half a pass they wait longer, so
   * that those behind them are reached.
   */
  function hold(settlements: Settlement[]): void {
    const ttl = settlements.length < PASS_SIZE / 2 ? HOLD_MS : POSTPONE_MS;
    for (const { id } of settlements) postponed.set(id, true, { ttl });
  }

  return async () => {
    // A check made during slow broadcasts would be too old by their end, and its RPC calls wasted.
    if (broadcasts.wereSlow()) await broadcasts.ended();
    postponed.purgeStale();
    const skipped = [...postponed.keys(), ...slow.settlementIds()];
    const all = await book.queued(PASS_SIZE, skipped);
    if (all.length === 0) {
      // The job lasts as long as its broadcasts, so that a payment which arrives meanwhile needs no new one.
      await broadcasts.ended();
      return skipped.length > 0 ? HOLD_MS : undefined;
    }
    const stillSigning = slow.wallets();
    const queued = await waves.release(all.filter((each) => !stillSigning.has(feePayerOf(each))));
    const released = new Set(queued);
    if (queued.length === 0) {
      hold(all);
      return 0;
    }

    const [decisions, earlier] = await Promise.all([
      recheck(context, queued),
      earlierHashes(queued.map(({ key }) => key)),
    ]);
    const ready: Settlement<Signed>[] = [];
    const refusals: { settlement: Settlement; refusal: Refusal }[] = [];
    for (const [index, settlement] of queued.entries()) {
      const decision = decisions[index];
      // If this process cannot sign for the fee payer, another worker may.
      if (decision === "send" && signing.canSign(feePayerOf(settlement))) ready.push(settlement);
      else if (decision instanceof Refusal) refusals.push({ settlement, refusal: decision });
      else if (cannotLand(settlement)) refusals.push({ settlement, refusal: unsent });
      else postponed.set(settlement.id, true);
    }

    if (refusals.length > 0) await book.refuse(refusals);
    // A stored payment cannot be withdrawn or checked again, so none is stored until the last pass's broadcasts have
    // ended. If that takes long, this pass's checks are too old, and its payments stay queued.
    if (!(await within(SLOW_BROADCAST_MS, broadcasts.ended()))) {
      await broadcasts.ended();
      return 0;
    }
    await Promise.all(
      [...new Set(ready.map(feePayerOf))].map((feePayer) => {
        const own = ready.filter((each) => feePayerOf(each) === feePayer);
        return slow.waitFor(
          feePayer,
          send(own, earlier),
          own.map(({ id }) => id),
        );
      }),
    );
    hold(all.filter((settlement) => !released.has(settlement)));
    return 0;
  };
}
