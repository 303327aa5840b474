import { chunks } from "../async/chunks.js";
import type { Payment, Settlement } from "../protocol/payment.js";
import type { Hex } from "./abi.js";
import type { Context } from "./context.js";
import { min } from "./fees.js";
import { methodOf, transferOf } from "./schemes/index.js";
import { balanceRead } from "./simulation.js";

const READS_PER_PROBE = 100;

/** Each probe reads the balance with its nonces. The lowest balance is no older than any nonce seen spent. */
export async function recount(
  { lens }: Context,
  payment: Payment,
  open: Settlement[],
): Promise<{ balance: bigint; spent: string[] }> {
  const owner = { asset: payment.asset as Hex, payer: payment.payer as Hex };
  const counts = await Promise.all(
    (open.length > 0 ? chunks(open, READS_PER_PROBE) : [[]]).map(async (group) => {
      const nonceReads = group.map((settlement) => methodOf(settlement).reads(transferOf(settlement))[0]);
      const { words } = await lens.inspect({
        payer: owner.payer,
        reads: [balanceRead(owner), ...nonceReads],
      });
      const spent = group.filter((each, index) =>
        methodOf(each).isSpent(transferOf(each), words[index + 1] ?? 0n),
      );
      return { balance: words[0], spent: spent.map(({ id }) => id) };
    }),
  );
  return {
    balance: counts.map(({ balance }) => balance).reduce(min),
    spent: counts.flatMap(({ spent }) => spent),
  };
}
