import { LAMPORTS_PER_SOL, PublicKey, SystemProgram, Transaction } from "@solana/web3.js";
import { openKeypair } from "../usdc.js";
import { SYSTEM_PROGRAM } from "./address.js";
import type { Chain } from "./chain.js";
import { parseTransaction } from "./wire.js";

/** Sends an ordinary transfer and returns its signature. */
export type Faucet = (address: string, lamports: number) => string;

export function createFaucet(chain: Chain): Faucet {
  const faucet = openKeypair("faucet");
  const fromPubkey = faucet.publicKey;
  chain.state.overwrite(fromPubkey.toBase58(), {
    // Below 2^53 lamports, so that every balance is exact as a JSON number.
    lamports: BigInt(9_000_000 * LAMPORTS_PER_SOL),
    owner: SYSTEM_PROGRAM,
    data: Buffer.alloc(0),
    executable: false,
  });
  return (address, lamports) => {
    const transfer = new Transaction().add(
      SystemProgram.transfer({ fromPubkey, toPubkey: new PublicKey(address), lamports }),
    );
    transfer.recentBlockhash = chain.blocks.at("processed").blockhash;
    transfer.sign(faucet);
    const bytes = transfer.serialize({ verifySignatures: false });
    return chain.submit({ transaction: parseTransaction(bytes), verified: true });
  };
}
