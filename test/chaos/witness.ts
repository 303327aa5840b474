import { PublicKey, type TokenBalance } from "@solana/web3.js";
import { erc20Abi, getAbiItem } from "viem";
import { chunks } from "../../src/async/chunks.js";
import type { TestEvm } from "../support/evm.js";
import type { TestSolana } from "../support/solana.js";
import type { Stack } from "../support/stack.js";
import type { Nonces, Row, Transfer } from "./evidence.js";

// Reads the chains directly, and with none of the node's code.

const TRANSFER = getAbiItem({ abi: erc20Abi, name: "Transfer" });
const AT_ONCE = 100;

/** A block's time is in whole seconds. */
const endOfSecond = (seconds: number) => (seconds + 1) * 1000;

export async function evmTransfers(evm: TestEvm, from: number, to: number): Promise<Transfer[]> {
  const { client, network, asset, wallets } = evm;
  const range = { fromBlock: BigInt(from), toBlock: BigInt(to) };
  const logs = await client.getLogs({ address: asset, event: TRANSFER, strict: true, ...range });
  const carriers = new Map<string, Pick<Transfer, "ours" | "minedBy">>();
  for (const numbers of chunks([...new Set(logs.map(({ blockNumber }) => blockNumber))], AT_ONCE)) {
    const reads = numbers.map((blockNumber) => client.getBlock({ blockNumber, includeTransactions: true }));
    for (const { timestamp, transactions } of await Promise.all(reads))
      for (const { hash, from: sender } of transactions)
        carriers.set(hash, {
          ours: wallets.some(({ address }) => address.toLowerCase() === sender.toLowerCase()),
          minedBy: endOfSecond(Number(timestamp)),
        });
  }
  return logs.map(({ args, transactionHash, logIndex }) => ({
    network,
    payer: args.from.toLowerCase(),
    payTo: args.to.toLowerCase(),
    amount: String(args.value),
    transaction: transactionHash,
    logIndex,
    ...(carriers.get(transactionHash) as Pick<Transfer, "ours" | "minedBy">),
  }));
}

async function solanaTransfer({ connection, network }: TestSolana, hash: string): Promise<Transfer[]> {
  const landed = await connection.getTransaction(hash, { maxSupportedTransactionVersion: 0 });
  if (!landed?.meta?.postTokenBalances) throw new Error(`The chain lists ${hash} without its balances`);
  const { preTokenBalances, postTokenBalances } = landed.meta;
  const amountOf = (balance?: TokenBalance) => BigInt(balance?.uiTokenAmount.amount ?? 0);
  const changes = postTokenBalances.map((after) => ({
    owner: String(after.owner),
    change:
      amountOf(after) -
      amountOf(preTokenBalances?.find((before) => before.accountIndex === after.accountIndex)),
  }));
  const payer = String(changes.find(({ change }) => change < 0n)?.owner);
  const facts = {
    network,
    payer,
    transaction: hash,
    ours: true,
    minedBy: endOfSecond(landed.blockTime ?? 0),
  };
  return changes
    .filter(({ change }) => change > 0n)
    .map(({ owner, change }) => ({ ...facts, payTo: owner, amount: String(change) }));
}

/** Nobody else can land a Solana payment, as it needs the fee payer's signature. */
export async function solanaTransfers(solana: TestSolana): Promise<Transfer[]> {
  const transfers: Transfer[] = [];
  for (const { address } of solana.wallets) {
    const pageBefore = (before?: string) =>
      solana.connection.getSignaturesForAddress(new PublicKey(address), { before, limit: AT_ONCE });
    for (let page = await pageBefore(); page.length > 0; page = await pageBefore(page.at(-1)?.signature))
      transfers.push(
        ...(await Promise.all(page.map((each) => solanaTransfer(solana, each.signature)))).flat(),
      );
  }
  return transfers;
}

export async function walletNonces({ evm, sql }: Stack): Promise<Nonces[]> {
  const { pending, queued } = await evm.client.getTxpoolContent();
  const pooled = [pending, queued].flatMap(Object.values).flatMap(Object.values);
  return Promise.all(
    evm.wallets.map(async ({ address }) => {
      const wallet = address.toLowerCase();
      const [row] = await sql("SELECT next_nonce::float8 AS taken FROM wallets WHERE address = $1", [wallet]);
      return {
        wallet,
        mined: await evm.client.getTransactionCount({ address }),
        waiting: pooled.filter(({ from }) => from.toLowerCase() === wallet).length,
        taken: row?.taken ?? 0,
      };
    }),
  );
}

export function ledgerRows({ sql }: Stack): Promise<Row[]> {
  return sql(
    `SELECT id, network, payer, pay_to AS "payTo", amount, status, transaction_hash AS transaction, reorged,
       floor(extract(epoch FROM delivered_at) * 1000)::float8 AS "deliveredAt", history
     FROM settlements ORDER BY id`,
  );
}

export async function openTransactions({ sql }: Stack): Promise<string[]> {
  const rows = await sql("SELECT hash FROM transactions WHERE status IN ('pending', 'mined')");
  return rows.map(({ hash }) => hash);
}
