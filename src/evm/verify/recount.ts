// Reads a payer's funds again, with the nonces of its open payments, to tell which of them the balance already
// reflects.
import { chunks } from "../../async/chunks.js";
import type { Recount } from "../../protocol/chain.js";
import type { Payment, Settlement } from "../../protocol/payment.js";
import type { Call, Hex } from "../abi.js";
import { methodOfDeposit } from "../channels/deposit-methods.js";
import type { Context, Signed } from "../context.js";
import { min } from "../gas/fees.js";
import { METHODS, methodOf, transferOf } from "../schemes/index.js";
import { balanceRead } from "./call-sequence.js";

/** A probe's answer must fit one call, also where each byte of it costs 10,000 gas. */
const READS_PER_PROBE = 12;
const MAX_REREADS = 3;

/** Each probe reads the funds together with its nonces, so the lowest funds reflect every nonce seen as spent. */
export async function recount(
  { simulator }: Context,
  payment: Payment,
  open: Settlement[],
): Promise<Recount> {
  const owner = { asset: payment.asset as Hex, payer: payment.payer as Hex };
  const { call } = payment.signed as Signed;
  const method = payment.step
    ? methodOfDeposit(call)
    : METHODS.find(({ contracts }) => contracts.includes(call.to));
  const allowance = method?.allowance;
  const source = allowance?.of(owner, call);
  const fundsReads: [Call, ...Call[]] = [balanceRead(owner), ...(typeof source === "object" ? [source] : [])];

  async function probe(group: Settlement[]): Promise<{ words: bigint[]; spent: string[] }> {
    const nonceReads = group.map((settlement) => methodOf(settlement).reads(transferOf(settlement))[0]);
    const { words } = await simulator.inspect({ payer: owner.payer, reads: [...fundsReads, ...nonceReads] });
    const spent = group.filter((each, index) =>
      methodOf(each).isSpent(transferOf(each), words[index + fundsReads.length] ?? 0n),
    );
    return { words, spent: spent.map(({ id }) => id) };
  }

  const groups = open.length > 0 ? chunks(open, READS_PER_PROBE) : [[]];
  let counts = await Promise.all(groups.map(probe));
  // Probes that disagree on the balance ran on different blocks. A payment that was mined in between may be missing
  // from the balance and yet be seen as unspent, and so count twice.
  const disagree = (): boolean => new Set(counts.map(({ words }) => words[0])).size > 1;
  for (let round = 0; round < MAX_REREADS && disagree(); round++)
    counts = await Promise.all(groups.map(probe));

  const lowest = (place: number): bigint => counts.map(({ words }) => words[place] ?? 0n).reduce(min);
  const spent = counts.flatMap((count) => count.spent);
  if (!allowance) return { balance: lowest(0), spent };

  const allowed = typeof source === "bigint" ? source : lowest(1);
  const taken = new Set(spent);
  let [needed, withoutAllowance] = [payment.amount, 0n];
  for (const other of open.filter(({ id }) => !taken.has(id))) {
    if (methodOf(other).allowance) needed += other.amount;
    else withoutAllowance += other.amount;
  }
  // The ledger compares the sum of all open payments with one balance, so those that use no allowance are added to
  // the allowance.
  const refusal = needed > allowed ? allowance.refusal(allowed, needed, call) : undefined;
  return { balance: min(lowest(0), allowed + withoutAllowance), spent, refusal };
}
