import { createAnvilClient } from "./client.js";
import { ensureMulticall, MULTICALL3 } from "./multicall.js";
import { ensureUsdc } from "./usdc.js";

export { type AnvilOptions, startAnvil } from "./anvil.js";
export { type AnvilClient, CHAIN_ID, createAnvilClient, fundWithEth, sendAs } from "./client.js";
export { MULTICALL3 } from "./multicall.js";
export { mintUsdc, USDC } from "./usdc.js";
export { provisionChannels, provisionPermit2 } from "./x402.js";

/** Gives an Anvil the contracts that Base Sepolia has. Running it again changes nothing. */
export async function provisionEvm(rpcUrl: string): Promise<void> {
  const client = createAnvilClient(rpcUrl);
  await Promise.all([ensureMulticall(client, MULTICALL3), ensureUsdc(client)]);
}
