import {
  type Address,
  type Client,
  createTestClient,
  type Hex,
  type HttpTransport,
  http,
  type PublicActions,
  parseEther,
  publicActions,
  type TestActions,
  type TestRpcSchema,
  toHex,
} from "viem";

/** Base Sepolia's, so that a stock seller config works. */
export const CHAIN_ID = 84532;

export type AnvilClient = Client<HttpTransport, undefined, undefined, TestRpcSchema<"anvil">> &
  TestActions &
  PublicActions<HttpTransport, undefined, undefined>;

export function createAnvilClient(rpcUrl: string): AnvilClient {
  const transport = http(rpcUrl, { retryCount: 0, timeout: 60_000, batch: { batchSize: 200 } });
  return createTestClient({ mode: "anvil", transport, cacheTime: 0, pollingInterval: 25 }).extend(
    publicActions,
  );
}

/** Sets the ETH balance of each address. */
export async function fundWithEth(rpcUrl: string, addresses: Address[], wei: bigint): Promise<void> {
  const client = createAnvilClient(rpcUrl);
  await Promise.all(addresses.map((address) => client.setBalance({ address, value: wei })));
}

/** Sends a call from any address, without its key, and has it mined whatever the mining mode. */
export async function sendAs(client: AnvilClient, from: Address, to: Address, data: Hex): Promise<void> {
  await Promise.all([
    client.setBalance({ address: from, value: parseEther("1000") }),
    client.impersonateAccount({ address: from }),
  ]);
  const hash = await client.request<{ Parameters: [object]; ReturnType: Hex }>({
    method: "eth_sendTransaction",
    params: [{ from, to, data, gas: toHex(15_000_000) }],
  });
  const mined = (): Promise<{ status: string }> => client.getTransactionReceipt({ hash });
  const { status } = await mined().catch(() => client.mine({ blocks: 1 }).then(mined));
  if (status !== "success") throw new Error(`The call to ${to} reverted in ${hash}`);
}
