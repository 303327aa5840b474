import { createHash } from "node:crypto";
import { MINT_SIZE, MintLayout, TOKEN_PROGRAM_ID } from "@solana/spl-token";
import { Keypair } from "@solana/web3.js";

export const DEVNET_USDC = "4zMMC9srt5Ri5X14GAgXhaHii3GnPAEERYPJgZJDncDU";
export const USDC_DECIMALS = 6;

/** A key that anyone can derive from its name. It must never hold anything of value. */
export function openKeypair(name: "mint authority" | "mint" | "faucet"): Keypair {
  return Keypair.fromSeed(createHash("sha256").update(`tollkeeper dev ${name}`).digest());
}

/** The mint's account at genesis. Like the real one it has a freeze authority. */
export function usdcMint(): { owner: string; data: Buffer } {
  const authority = openKeypair("mint authority").publicKey;
  const data = Buffer.alloc(MINT_SIZE);
  MintLayout.encode(
    {
      mintAuthorityOption: 1,
      mintAuthority: authority,
      supply: 0n,
      decimals: USDC_DECIMALS,
      isInitialized: true,
      freezeAuthorityOption: 1,
      freezeAuthority: authority,
    },
    data,
  );
  return { owner: TOKEN_PROGRAM_ID.toBase58(), data };
}
