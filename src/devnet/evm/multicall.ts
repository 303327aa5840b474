import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import type { Address, Hex } from "viem";
import type { AnvilClient } from "./client.js";

export const MULTICALL3: Address = "0xcA11bde05977b3631167028862bE2a173976CA11";

/** Puts Multicall3's code at `address`, unless some code is there. */
export async function ensureMulticall(client: AnvilClient, address: Address): Promise<void> {
  if (await client.getCode({ address })) return;
  const require = createRequire(import.meta.url);
  // viem ships the creation code but does not export it. Running it gives the code to install.
  const constants = join(dirname(require.resolve("viem")), "constants/contracts.js");
  const { multicall3Bytecode } = require(constants) as { multicall3Bytecode: Hex };
  const { data: bytecode } = await client.call({ data: multicall3Bytecode });
  if (!bytecode) throw new Error("Multicall3's creation code returned nothing");
  await client.setCode({ address, bytecode });
}
