// Reads and calls the batch-settlement contract without a facilitator.
import { BATCH_SETTLEMENT_ADDRESS } from "@x402/evm";
import { type Address, encodeFunctionData, type Hex, parseAbi } from "viem";
import { type AnvilClient, sendAs, USDC } from "../../../src/devnet/evm/index.js";

export const CHANNELS: Address = BATCH_SETTLEMENT_ADDRESS;

/** @x402/evm does not export its own. */
export const channelsAbi = parseAbi([
  "struct Config { address payer; address payerAuthorizer; address receiver; address receiverAuthorizer; address token; uint40 withdrawDelay; bytes32 salt; }",
  "struct Voucher { Config channel; uint128 maxClaimableAmount; }",
  "struct Claim { Voucher voucher; bytes signature; uint128 totalClaimed; }",
  "function multicall(bytes[]) returns (bytes[])",
  "function deposit(Config, uint128 amount, address collector, bytes collectorData)",
  "function claim(Claim[])",
  "function claimWithSignature(Claim[], bytes)",
  "function settle(address receiver, address token)",
  "function refund(Config, uint128 amount)",
  "function refundWithSignature(Config, uint128 amount, uint256 nonce, bytes)",
  "function initiateWithdraw(Config, uint128 amount)",
  "function finalizeWithdraw(Config)",
  "function channels(bytes32) view returns (uint128 balance, uint128 totalClaimed)",
  "function pendingWithdrawals(bytes32) view returns (uint128 amount, uint40 initiatedAt)",
  "function refundNonce(bytes32) view returns (uint256)",
  "function receivers(address, address) view returns (uint128 totalClaimed, uint128 totalSettled)",
  "event Deposited(bytes32 indexed channelId, address indexed sender, uint128 amount, uint128 newBalance)",
  "event Claimed(bytes32 indexed channelId, address indexed sender, uint128 claimAmount, uint128 newTotalClaimed)",
  "event Settled(address indexed receiver, address indexed token, address indexed sender, uint128 amount)",
  "event Refunded(bytes32 indexed channelId, address indexed sender, uint128 amount)",
]);

const read = (client: AnvilClient, functionName: string, ...args: unknown[]) =>
  client.readContract({ address: CHANNELS, abi: channelsAbi, functionName, args });

export async function readChannel(client: AnvilClient, channelId: Hex) {
  const [[balance, totalClaimed], [, withdrawRequestedAt], refundNonce] = await Promise.all(
    ["channels", "pendingWithdrawals", "refundNonce"].map((name) => read(client, name, channelId)),
  );
  return { balance, totalClaimed, withdrawRequestedAt, refundNonce };
}

export async function readReceiver(client: AnvilClient, receiver: Address, token = USDC) {
  const [totalClaimed, totalSettled] = await read(client, "receivers", receiver, token);
  return { totalClaimed, totalSettled };
}

/** Has the call mined. */
export const callChannels = (client: AnvilClient, from: Address, functionName: string, args: unknown[]) =>
  sendAs(client, from, CHANNELS, encodeFunctionData({ abi: channelsAbi, functionName, args }));
