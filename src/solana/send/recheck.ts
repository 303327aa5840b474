// Checks queued payments again just before they are sent, so that one that would now fail costs no fee.
import { Refusal } from "../../protocol/errors.js";
import type { Settlement } from "../../protocol/payment.js";
import type { View } from "../cluster.js";
import { type Context, type Signed, unlessUnavailable } from "../context.js";
import { resolveKeys } from "../lookup.js";
import { checkRecipient, checkSource, controls } from "../schemes/exact/funds.js";
import { findInnerTransfer } from "../schemes/exact/inner.js";
import { unlisted } from "../schemes/exact/terms.js";
import { readTokenAccount } from "../token.js";
import { restoreTransaction } from "../transaction.js";
import { checkSimulation } from "../verify/simulation.js";

/** Undefined if nothing could be proven this time, and the payment stays queued. */
type Decision = "send" | Refusal | undefined;

/** A payment older than this is simulated again, which refuses an expired blockhash at once. */
const FRESH_MS = 15_000;

async function simulateAgain(
  { cluster, simulator }: Context,
  settlement: Settlement<Signed>,
): Promise<Decision> {
  const { signed, height } = settlement;
  const transaction = restoreTransaction(signed.transaction);
  const simulation = await simulator.simulateAgain(height, signed.transaction, signed.inner);
  if (simulation.slot < height) return undefined;
  const refusal = checkSimulation(simulation.err, transaction.feePayer);
  if (refusal || !signed.inner) return refusal ?? "send";

  const keys = transaction.lookups.length > 0 ? await resolveKeys(cluster, transaction) : transaction.keys;
  if (keys instanceof Refusal) return keys;
  const transfer = findInnerTransfer(simulation, keys, { ...settlement, destination: signed.destination });
  return transfer instanceof Refusal ? transfer : "send";
}

function needsSimulation(view: View, { signed, createdAt }: Settlement<Signed>): boolean {
  if (!signed.plain || Date.now() - createdAt.getTime() > FRESH_MS) return true;
  const account = readTokenAccount(view.get(signed.source));
  return !account || !controls(account, signed.authority);
}

/**
 * Gives a decision for each payment. One read of all accounts decides those that are `plain`. Payments that share a
 * source or a fee payer are counted together against its balance.
 */
export async function recheck(context: Context, queued: Settlement<Signed>[]): Promise<Decision[]> {
  const { cluster, feePayers, network } = context;
  const view = await cluster.accounts([
    ...feePayers.addresses,
    ...queued.flatMap(({ asset, signed }) => [asset, signed.source, signed.destination]),
  ]);
  const lamports = new Map(feePayers.addresses.map((address) => [address, feePayers.observe(address, view)]));
  const taken = new Map<string, bigint>();

  function decide(settlement: Settlement<Signed>): Decision {
    const { signed, amount, payTo } = settlement;
    const asset = network.assets.find(({ address }) => address === settlement.asset);
    if (!asset) return unlisted(network, settlement.asset);
    const feePayer = settlement.sender ?? "";
    const left = (lamports.get(feePayer) ?? 0n) - BigInt(signed.fee);
    if (left < 0n) return undefined;

    const drawn = taken.get(signed.source) ?? 0n;
    const account =
      checkRecipient(view, { ...signed, asset, payTo }) ??
      checkSource(view, { ...signed, asset, payTo, amount }, drawn);
    // Accounts read at a slot before the admission may only lack the funding so far, so they refuse nothing.
    if (account instanceof Refusal) return view.slot < settlement.height ? undefined : account;
    taken.set(signed.source, drawn + amount);
    lamports.set(feePayer, left);
    return "send";
  }

  return Promise.all(
    queued.map((settlement) => {
      if (settlement.signed.maybeSent) return "send";
      const decision = decide(settlement);
      if (decision !== "send" || !needsSimulation(view, settlement)) return decision;
      return simulateAgain(context, settlement).catch(unlessUnavailable);
    }),
  );
}
