// Signs the top-ups that the treasury sends to our wallets.
import { Unavailable } from "../../protocol/errors.js";
import type { TopUp, Treasury } from "../../protocol/treasury.js";
import { type Hex, quantity } from "../abi.js";
import type { Context } from "../context.js";
import { chainHeight, transactionCount } from "../heights.js";
import { currentOffer, reserveFor } from "../wallets.js";
import { broadcast, plainTransfer, signTransaction } from "./transaction.js";

export function createTreasury(context: Context, address: string): Treasury {
  const { rpc, book, simulator } = context;
  const balance = (): bigint => simulator.balances.get(address) ?? 0n;

  /**
   * The recipient's balance and the treasury's nonce are read at the same block. If lag or a reorg hides an earlier
   * top-up, the new one reuses that top-up's nonce, which neither the ledger nor the chain accepts twice, so it
   * cannot be paid twice.
   */
  async function sign(recipient: string, shortfall: (balance: bigint) => bigint): Promise<TopUp | undefined> {
    const height = await chainHeight(context);
    const [held, nonce, pooled, stored] = await Promise.all([
      rpc.call<Hex>("eth_getBalance", [recipient, quantity(height)]),
      transactionCount(context, address, height),
      transactionCount(context, address, "pending"),
      book.nonces(),
    ]);
    const amount = shortfall(BigInt(held));
    const after = stored.get(address) ?? 0;
    // The two counts differ while a transaction that the operator has sent by hand is unmined, or if one is wrong.
    if (amount === 0n || nonce < after || nonce !== pooled) return undefined;

    const offer = await currentOffer(context);
    const draft = await plainTransfer(context, address, recipient, amount);
    if (balance() < amount + reserveFor(draft.gas, offer.maxFee)) {
      throw new Unavailable("wallet_unavailable", "The treasury cannot pay for the gas as well. Fund it.");
    }
    const signed = await signTransaction(context, address, nonce, draft, offer);
    const transaction = { ...signed, wallet: address, nonce: { value: nonce, after }, settlementIds: [] };
    return { recipient, amount, height, transaction };
  }

  return { address, balance, sign, broadcast: async (raw) => void (await broadcast(context, raw)) };
}
