import { readFileSync } from "node:fs";
import { join } from "node:path";

export const EVM = "eip155:84532";
export const SOLANA = "solana:EtWTRABZaYq6iMfeYKouRu166VU2xqa1";

interface DevNetwork<Text> {
  rpcUrl: string;
  asset: Text;
  payTo: Text;
  buyerPrivateKey: Text;
}

export interface DevFile {
  facilitatorUrl: string;
  networks: { [EVM]: DevNetwork<`0x${string}`>; [SOLANA]: DevNetwork<string> };
}

/** What a running `tollkeeper dev` says about itself and its chains. */
export function readDevFile(dataDir = process.env.DATA_DIR || ".tollkeeper"): DevFile {
  const path = join(dataDir, "dev.json");
  try {
    return JSON.parse(readFileSync(path, "utf8"));
  } catch {
    throw new Error(`Cannot read ${path}. Start "npm run dev" first, with the same DATA_DIR.`);
  }
}
