// Signs the transfer that empties a retired wallet.
import { formatAmount } from "../config/currency.js";
import { SetupError, Unavailable } from "../protocol/errors.js";
import type { Withdrawal, Withdrawals } from "../protocol/withdrawal.js";
import { type Hex, quantity } from "./abi.js";
import { fetchReceipt } from "./confirm/receipts.js";
import type { Context } from "./context.js";
import { chainHeight, transactionCount } from "./heights.js";
import { isExecutionFailure, rpcFault } from "./rpc-errors.js";
import { broadcast, plainTransfer, signTransaction } from "./send/transaction.js";
import { currentOffer, reserveFor } from "./wallets.js";

/** No field of a transaction bounds its L1 fee, which may rise before it is mined. */
const L1_FEE_MARGIN = 2n;

export function createWithdrawals(context: Context): Withdrawals {
  const { network, rpc, book, rollupFees } = context;
  const tooLittle = (balance: bigint): SetupError =>
    new SetupError(
      `The wallet holds ${formatAmount(balance, network.currency)}, too little to pay for a transfer.`,
    );

  async function sign(wallet: string, to: string): Promise<Withdrawal> {
    const height = await chainHeight(context);
    const [balance, nonce, pooled, stored] = await Promise.all([
      rpc.call<Hex>("eth_getBalance", [wallet, quantity(height)]).then(BigInt),
      transactionCount(context, wallet, height),
      transactionCount(context, wallet, "pending"),
      book.nonces(),
    ]);
    const after = stored.get(wallet) ?? 0;
    if (nonce < after || nonce !== pooled) {
      const message =
        "The RPC is behind the ledger, or the wallet has a transaction that is not mined. Retry shortly.";
      throw new Unavailable("rpc_unavailable", message);
    }
    if (balance === 0n) throw tooLittle(balance);

    const draft = await plainTransfer(context, wallet, to, 1n).catch((error) => {
      if (!isExecutionFailure(error)) throw error;
      throw new SetupError(`The destination is a contract that does not accept ${network.currency.symbol}.`);
    });
    const [offer, rollup] = await Promise.all([
      currentOffer(context),
      rollupFees.atMost(draft.call, draft.gas),
    ]);
    // The reserve has room for one rise of the price, should the transaction get stuck.
    const amount = balance - reserveFor(draft.gas, offer.maxFee) - L1_FEE_MARGIN * rollup.wei;
    if (amount <= 0n) throw tooLittle(balance);
    const signed = await signTransaction(context, wallet, nonce, { ...draft, value: amount }, offer);
    return { amount, transaction: { ...signed, wallet, nonce: { value: nonce, after }, settlementIds: [] } };
  }

  const fail = (error: unknown): never => {
    throw error instanceof SetupError || error instanceof Unavailable ? error : rpcFault(network, error);
  };

  return {
    sign: (wallet, to) => sign(wallet, to).catch(fail),
    broadcast: async (raw) => void (await broadcast(context, raw)),
    succeeded: (hash) => fetchReceipt(context, hash).then((receipt) => receipt && !receipt.reverted, fail),
  };
}
