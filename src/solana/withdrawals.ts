// Signs the transfer that empties a retired fee payer.
import { formatAmount } from "../config/currency.js";
import { SetupError } from "../protocol/errors.js";
import type { Withdrawal, Withdrawals } from "../protocol/withdrawal.js";
import { programs } from "./address.js";
import type { Context } from "./context.js";
import { signTransfer, TRANSFER_FEE } from "./send/transfer.js";

export function createWithdrawals(context: Context): Withdrawals {
  const { network, cluster, feePayers } = context;

  async function sign(wallet: string, to: string): Promise<Withdrawal> {
    const view = await cluster.accounts([wallet, to]);
    if ((view.get(to)?.owner ?? programs.system) !== programs.system) {
      throw new SetupError(
        "The destination is a program's account, such as a token account. Give a wallet's address.",
      );
    }
    const balance = view.get(wallet)?.lamports ?? 0n;
    // The fee is taken first, and must leave the rent in place. The transfer may then close the account.
    if (feePayers.observe(wallet, view) < TRANSFER_FEE) {
      const held = formatAmount(balance, network.currency);
      throw new SetupError(`The wallet holds ${held}, too little to pay for a transfer.`);
    }
    const amount = balance - TRANSFER_FEE;
    return { amount, transaction: await signTransfer(context, wallet, to, amount, view.slot) };
  }

  return {
    sign,
    broadcast: (raw) => cluster.broadcast(raw, true),
    async succeeded(hash) {
      const [status] = await cluster.statuses([hash]);
      return status ? !status.err : undefined;
    },
  };
}
