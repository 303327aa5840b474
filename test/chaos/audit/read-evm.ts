// Reads the EVM chain directly, and with none of the node's code.
import { PERMIT2_ADDRESS } from "@x402/evm";
import { erc20Abi, getAbiItem, type Hex } from "viem";
import { chunks } from "../../../src/async/chunks.js";
import type { TestEvm } from "../../support/evm/chain.js";
import type { Json } from "../../support/http.js";
import { endOfSecond, type Sent, type Transfer, TWINS_PAY_TO } from "./evidence.js";
import { holdsDeposits, stepsIn } from "./read-channels.js";

type Transactions = Awaited<ReturnType<typeof transactionsIn>>;

const TRANSFER = getAbiItem({ abi: erc20Abi, name: "Transfer" });
/** Blocks or receipts. viem takes no answer over 10 MB, and a full block's receipt has 100 KB of logs. */
const AT_ONCE = 20;
/** In hex digits. */
const [SELECTOR, WORD] = [8, 64];

/** The nonces of the twins that a transaction moved, in the order of their logs. Only its trace shows them. */
async function twinsIn({ client }: TestEvm, hash: Hex) {
  const calls: Json[] = await client.request({ method: "trace_transaction", params: [hash] } as never);
  return calls
    .filter(({ action, error }) => !error && action.to === PERMIT2_ADDRESS.toLowerCase())
    .filter(({ action }) => action.input.includes(TWINS_PAY_TO.slice(2)))
    .map(({ action }) => action.input.slice(2 + SELECTOR + 2 * WORD).slice(0, WORD) as string);
}

/** A call inside another starts four bytes off its words, so every fourth byte is tried. */
function noncesIn(input: Hex, known: Set<string | undefined>) {
  const found = new Set<string>();
  for (let at = 2 + SELECTOR; at + WORD <= input.length; at += SELECTOR)
    if (known.has(input.slice(at, at + WORD))) found.add(input.slice(at, at + WORD));
  return [...found];
}

async function transactionsIn({ client, wallets }: TestEvm, from: number, to: number) {
  const ours = new Set(wallets.map(({ address }) => address.toLowerCase()));
  const found = new Map<Hex, { input: Hex; ours: boolean; minedBy: number }>();
  const numbers = Array.from({ length: to - from + 1 }, (_, index) => BigInt(from + index));
  const reads = numbers.map((blockNumber) => client.getBlock({ blockNumber, includeTransactions: true }));
  for (const { timestamp, transactions } of await Promise.all(reads))
    for (const { hash, from: sender, input } of transactions)
      found.set(hash, {
        input,
        ours: ours.has(sender.toLowerCase()),
        minedBy: endOfSecond(Number(timestamp)),
      });
  return found;
}

async function transfersIn(evm: TestEvm, from: number, to: number, transactions: Transactions) {
  const { client, network, asset } = evm;
  const range = { fromBlock: BigInt(from), toBlock: BigInt(to) };
  const logs = await client.getLogs({ address: asset, event: TRANSFER, strict: true, ...range });
  const twins = new Map<Hex, string[]>();
  const transfers: Transfer[] = [];
  for (const { args, transactionHash: hash, logIndex } of logs) {
    if (holdsDeposits(args.from) || holdsDeposits(args.to)) continue;
    const payTo = args.to.toLowerCase();
    if (payTo === TWINS_PAY_TO && !twins.has(hash)) twins.set(hash, await twinsIn(evm, hash));
    const { ours, minedBy } = transactions.get(hash) as Pick<Transfer, "ours" | "minedBy">;
    const twin = payTo === TWINS_PAY_TO ? twins.get(hash)?.shift() : undefined;
    const terms = { network, payer: args.from.toLowerCase(), payTo, amount: String(args.value), twin };
    transfers.push({ ...terms, transaction: hash, logIndex, ours, minedBy });
  }
  for (const step of await stepsIn(evm, range)) {
    const { ours, minedBy } = transactions.get(step.transaction) as Pick<Transfer, "ours" | "minedBy">;
    transfers.push({ ...step, ours, minedBy });
  }
  return transfers;
}

async function sentAmong(evm: TestEvm, transactions: Transactions, nonces: Set<string | undefined>) {
  const own = [...transactions].filter(([, { ours }]) => ours);
  const sent: Sent[] = [];
  for (const some of chunks(own, AT_ONCE)) {
    const reads = some.map(async ([hash, { input }]) => {
      const { blockNumber, gasUsed, effectiveGasPrice } = await evm.client.getTransactionReceipt({ hash });
      return {
        network: evm.network,
        hash,
        height: Number(blockNumber),
        fee: String(gasUsed * effectiveGasPrice),
        gasPrice: String(effectiveGasPrice),
        nonces: noncesIn(input, nonces),
      };
    });
    sent.push(...(await Promise.all(reads)));
  }
  return sent;
}

export const evmTransfers = async (evm: TestEvm, from: number, to: number) =>
  transfersIn(evm, from, to, await transactionsIn(evm, from, to));

/** `nonces` are those of the run's payments. */
export async function readEvm(evm: TestEvm, from: number, to: number, nonces: Set<string | undefined>) {
  const found = { transfers: [] as Transfer[], sent: [] as Sent[] };
  for (let first = from; first <= to; first += AT_ONCE) {
    const last = Math.min(first + AT_ONCE - 1, to);
    const transactions = await transactionsIn(evm, first, last);
    found.transfers.push(...(await transfersIn(evm, first, last, transactions)));
    found.sent.push(...(await sentAmong(evm, transactions, nonces)));
  }
  return found;
}

/** For each wallet, how many of its transactions are mined and how many are in the mempool. */
export async function evmNonces({ client, wallets }: TestEvm) {
  const { pending, queued } = await client.getTxpoolContent();
  const pooled = [pending, queued].flatMap(Object.values).flatMap(Object.values);
  return Promise.all(
    wallets.map(async ({ address }) => ({
      wallet: address.toLowerCase(),
      mined: await client.getTransactionCount({ address }),
      waiting: pooled.filter(({ from }) => from.toLowerCase() === address.toLowerCase()).length,
    })),
  );
}
