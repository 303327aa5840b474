// Signs Solana transfers with the official SDK.
import { randomBytes } from "node:crypto";

import type { KeyPair } from "../../config/private-keys.js";
import { SetupError } from "../../protocol/errors.js";
import type { Asset, SolanaNetwork } from "../../protocol/network.js";
import type { Fields } from "../../protocol/payment.js";
import { createRpc } from "../../rpc/client.js";
import type { RpcOptions } from "../../rpc/upstream.js";
import { tokenAccountOf } from "../../solana/address.js";
import type { Answer } from "../../solana/cluster.js";
import { withCommitmentFallback } from "../../solana/commitment.js";
import { identifyByGenesis } from "../../solana/startup-check.js";
import { restoreTransaction } from "../../solana/transaction.js";
import { scrub } from "../../telemetry/logger.js";
import { BuyerError } from "../errors.js";
import { importOptional } from "../optional.js";
import { hashOf, solanaEvidence, tokenBalance } from "./solana-evidence.js";
import type { Wallet } from "./wallet.js";

interface Kit {
  createKeyPairSignerFromPrivateKeyBytes(seed: Uint8Array): Promise<unknown>;
}

interface Scheme {
  /** By network and mint. */
  mintCache: Map<string, { decimals: number; programAddress: string }>;
  createPaymentPayload(version: 2, terms: Fields): Promise<{ payload: { transaction: string } }>;
}

interface Sdk {
  ExactSvmScheme: new (signer: unknown, config: { rpcUrl?: string }) => Scheme;
}

/** What a transfer needs from the chain. */
interface Basis {
  program: string;
  source: string;
  balance: bigint;
  blockhash: string;
  slot: number;
  lastValidBlockHeight: number;
}

/** The SDK refuses a network that it does not know. The name only chooses a default URL, and is not signed. */
const SDK_NETWORK = "solana-devnet";
const CONFIRMED = { commitment: "confirmed" };

export async function openSolanaWallet(
  network: SolanaNetwork,
  key: KeyPair,
  options: RpcOptions,
): Promise<Wallet> {
  const kit = await importOptional<Kit>("Paying on Solana", "@solana/kit");
  const sdk = await importOptional<Sdk>("Paying on Solana", "@x402/svm", "/exact/client");
  const signer = await kit.createKeyPairSignerFromPrivateKeyBytes(key.secret);
  const rpc = withCommitmentFallback(createRpc(options, identifyByGenesis(network), ["getSlot", []]));

  async function holding({ address }: Asset): Promise<Pick<Basis, "program" | "source" | "balance">> {
    const { value: mint } = await rpc.call<Answer<{ owner: string } | null>>("getAccountInfo", [
      address,
      { ...CONFIRMED, encoding: "base64" },
    ]);
    if (!mint)
      throw new SetupError(`The RPC of ${network.name} has no mint ${address}. Check its chain file.`);
    const source = tokenAccountOf(key.address, address, mint.owner);
    return { program: mint.owner, source, balance: await tokenBalance(rpc, source, CONFIRMED) };
  }

  /** A blockhash from the seller is not used, because its expiry could not be trusted. */
  async function basisFor(asset: Asset): Promise<Basis> {
    try {
      const held = await holding(asset);
      const { context, value } = await rpc.call<Answer<Basis>>("getLatestBlockhash", [CONFIRMED]);
      const { blockhash, lastValidBlockHeight } = value;
      return { ...held, blockhash, lastValidBlockHeight, slot: context.slot };
    } catch (error) {
      if (error instanceof SetupError) throw error;
      throw new BuyerError(
        "rpc_unavailable",
        `The RPC of ${network.name} is not answering, or serves another chain. Nothing was signed.`,
      );
    }
  }

  return {
    address: key.address,
    rpc,
    balance: async (asset) => (await holding(asset)).balance,

    async sign({ asset, amount, payTo, feePayer, ...terms }) {
      const { program, balance, ...basis } = await basisFor(asset);
      const memo = terms.memo || randomBytes(16).toString("hex");
      const scheme = new sdk.ExactSvmScheme(signer, { rpcUrl: network.rpcUrls[0] });
      // Given the mint and the blockhash, the SDK makes no call of its own. Its client has no failover and no time
      // limit, and on Node 20 it fails once the undici package is loaded.
      scheme.mintCache.set(`${SDK_NETWORK}:${asset.address}`, {
        decimals: asset.decimals,
        programAddress: program,
      });
      // The payload is the same in x402 v1 and v2.
      const { payload } = await scheme
        .createPaymentPayload(2, {
          network: SDK_NETWORK,
          asset: asset.address,
          amount: String(amount),
          payTo,
          extra: { feePayer, memo, recentBlockhash: basis.blockhash },
        })
        .catch((error: Error) => {
          throw new BuyerError(
            "no_payable_offer",
            `The offer makes no valid transfer: ${scrub(error.message)}`,
          );
        });
      const messageHash = hashOf(restoreTransaction(payload.transaction).message);
      return { payload, trace: { messageHash, memo, balance: String(balance), ...basis } };
    },

    async evidenceFrom(url) {
      const final = await url.call<{ absoluteSlot: number; blockHeight: number }>("getEpochInfo", [
        { commitment: "finalized" },
      ]);
      return async ({ trace }) => ("blockhash" in trace ? solanaEvidence(url, final, trace) : undefined);
    },
  };
}
