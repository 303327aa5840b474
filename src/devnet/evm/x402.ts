// The contracts that x402's schemes call, beside the token. A node looks for them once, so start it afterwards.
import { readFile } from "node:fs/promises";
import {
  BATCH_SETTLEMENT_ADDRESS,
  ERC3009_DEPOSIT_COLLECTOR_ADDRESS,
  PERMIT2_ADDRESS,
  x402ExactPermit2ProxyAddress,
  x402UptoPermit2ProxyAddress,
} from "@x402/evm";
import type { Address, Hex } from "viem";
import { resolveOptional } from "../optional.js";
import type { AnvilClient } from "./client.js";
import { BYTECODE } from "./stand-ins/bytecode.js";

/** @x402/evm uses this address, but does not export it. */
const PERMIT2_DEPOSIT_COLLECTOR_ADDRESS = "0x4020425FAf3B746C082C2f942b4E5159887B0005";

/** The real Permit2, and stand-ins for the `exact` and `upto` proxies. */
export async function provisionPermit2(client: AnvilClient): Promise<void> {
  const file = resolveOptional("@uniswap/v4-periphery", "lib/permit2/test/utils/DeployPermit2.sol");
  await Promise.all([
    ensureCode(client, PERMIT2_ADDRESS, `0x${/hex"(\w+)"/.exec(await readFile(file, "utf8"))?.[1]}`),
    ensureCode(client, x402ExactPermit2ProxyAddress, BYTECODE.ExactProxy),
    ensureCode(client, x402UptoPermit2ProxyAddress, BYTECODE.UptoProxy),
  ]);
}

/** Stand-ins for the batch-settlement contract and its two deposit collectors. */
export async function provisionChannels(client: AnvilClient): Promise<void> {
  await Promise.all([
    ensureCode(client, BATCH_SETTLEMENT_ADDRESS, BYTECODE.Channels),
    ensureCode(client, ERC3009_DEPOSIT_COLLECTOR_ADDRESS, BYTECODE.Eip3009Collector),
    ensureCode(client, PERMIT2_DEPOSIT_COLLECTOR_ADDRESS, BYTECODE.Permit2Collector),
  ]);
}

/** Code that is already there stays: on a fork, it is the real contract. */
async function ensureCode(client: AnvilClient, address: Address, bytecode: Hex): Promise<void> {
  if (!(await client.getCode({ address }))) await client.setCode({ address, bytecode });
}
