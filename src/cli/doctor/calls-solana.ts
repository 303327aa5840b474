import { randomBytes } from "node:crypto";
import bs58 from "bs58";
import type { Events } from "../../protocol/events.js";
import type { Rpc } from "../../rpc/client.js";
import { RpcError } from "../../rpc/endpoint.js";
import { ACCOUNTS_PER_CALL, STATUSES_PER_CALL } from "../../solana/cluster.js";
import { withCommitmentFallback } from "../../solana/commitment.js";
import { type CallCheck, useful, vital } from "./call-check.js";

const confirmed = { commitment: "confirmed" };
const finalized = { commitment: "finalized" };
const encoded = { ...confirmed, encoding: "base64" };
/** More than the smallest cap on batches that is known, and few enough for the rate of a free plan. */
const BATCH_SAMPLE = 4;

const randomTexts = (count: number, bytes: number): string[] =>
  Array.from({ length: count }, () => bs58.encode(randomBytes(bytes)));

/** A transaction without instructions. Its signature and blockhash are zeros, so no block can hold it. */
function unsigned(feePayer: Uint8Array): string {
  const [signatures, header, instructions] = [[1, ...Buffer.alloc(64)], [1, 0, 0], [0]];
  return Buffer.from([
    ...signatures,
    ...header,
    1,
    ...feePayer,
    ...Buffer.alloc(32),
    ...instructions,
  ]).toString("base64");
}

export function solanaChecks(client: Rpc, events: Events, wallet: string): CallCheck[] {
  const rpc = withCommitmentFallback(client);
  const ask = (method: string, ...params: unknown[]): Promise<unknown> => rpc.call(method, params);
  const statuses = (count: number, searchTransactionHistory: boolean): Promise<unknown> =>
    ask("getSignatureStatuses", randomTexts(count, 64), { searchTransactionHistory });
  const simulation = [
    unsigned(bs58.decode(wallet)),
    { ...encoded, sigVerify: false, replaceRecentBlockhash: true },
  ] as const;

  /** The client splits a refused batch by itself, so only its events tell. */
  async function tryBatch(): Promise<void> {
    let isRefused = false;
    events.on("rpc", ({ calls, error }) => {
      isRefused ||= calls > 1 && error === "refused";
    });
    await rpc.callEach("getSlot", Array(BATCH_SAMPLE).fill([confirmed]));
    if (isRefused) throw new RpcError(0, "batch refused");
  }

  const trySend = (): Promise<unknown> =>
    ask("sendTransaction", unsigned(randomBytes(32)), { encoding: "base64" }).catch((error: unknown) => {
      if (!(error instanceof RpcError && error.kind === "verdict")) throw error;
    });

  return [
    vital("getSlot", "no payment is finalized", () => ask("getSlot", finalized)),
    vital("getMultipleAccounts", "no payment can be checked", () =>
      ask("getMultipleAccounts", [wallet], encoded),
    ),
    useful(
      `getMultipleAccounts for ${ACCOUNTS_PER_CALL} accounts`,
      "concurrent payments take more calls",
      () => ask("getMultipleAccounts", randomTexts(ACCOUNTS_PER_CALL, 32), encoded),
    ),
    vital("simulateTransaction", "no payment can be checked", () =>
      ask("simulateTransaction", ...simulation),
    ),
    useful("simulateTransaction with inner instructions", "smart wallets cannot pay", () =>
      ask("simulateTransaction", simulation[0], { ...simulation[1], innerInstructions: true }),
    ),
    useful(`a batch of ${BATCH_SAMPLE} calls`, "concurrent payments take more requests", tryBatch),
    vital("sendTransaction", "nothing is sent", trySend),
    vital("getSignatureStatuses", "no payment is confirmed", () => statuses(1, false)),
    useful(
      `getSignatureStatuses for ${STATUSES_PER_CALL} signatures`,
      "following many payments takes more calls",
      () => statuses(STATUSES_PER_CALL, false),
    ),
    vital(
      "a search of transaction history",
      "a payment that is lost, or that lands during an outage, stays pending",
      () => statuses(1, true),
    ),
    vital("getTransaction", "a smart wallet's payment is never confirmed", () =>
      ask("getTransaction", ...randomTexts(1, 64), { ...encoded, maxSupportedTransactionVersion: 0 }),
    ),
    vital("getFirstAvailableBlock", "a payment that is lost stays pending", () =>
      ask("getFirstAvailableBlock"),
    ),
    vital("isBlockhashValid", "a payment that is lost stays pending", () =>
      ask("isBlockhashValid", ...randomTexts(1, 32), finalized),
    ),
    useful("getSignaturesForAddress", "a restore leaves remotely signed payments queued", () =>
      ask("getSignaturesForAddress", wallet, { ...confirmed, limit: 1 }),
    ),
    useful("getLatestBlockhash", "wallets are not topped up", () => ask("getLatestBlockhash", confirmed)),
  ];
}
