// Signs the top-ups that the treasury sends to our fee payers.
import { Unavailable } from "../../protocol/errors.js";
import type { TopUp, Treasury } from "../../protocol/treasury.js";
import type { Context } from "../context.js";
import { signTransfer, TRANSFER_FEE } from "./transfer.js";

export function createTreasury(context: Context, address: string): Treasury {
  const { cluster, feePayers } = context;

  async function sign(recipient: string, shortfall: (balance: bigint) => bigint): Promise<TopUp | undefined> {
    const view = await cluster.accounts([recipient, address]);
    const amount = shortfall(view.get(recipient)?.lamports ?? 0n);
    if (amount === 0n) return undefined;
    if (feePayers.observe(address, view) < amount + TRANSFER_FEE) {
      throw new Unavailable(
        "wallet_unavailable",
        "The treasury cannot pay the fee and its rent too. Fund it.",
      );
    }
    const transaction = await signTransfer(context, address, recipient, amount, view.slot);
    return { recipient, amount, height: view.slot, transaction };
  }

  return {
    address,
    balance: () => feePayers.balances.get(address) ?? 0n,
    sign,
    broadcast: (raw) => cluster.broadcast(raw, true),
  };
}
