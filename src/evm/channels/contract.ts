// x402's escrow contract for payment channels: its addresses, EIP-712 hashes and calls.
import { BATCH_SETTLEMENT_ADDRESS, ERC3009_DEPOSIT_COLLECTOR_ADDRESS } from "@x402/evm";
import { bytesTail, type Call, type Hex, word } from "../abi.js";
import { hashStruct, hashTypedData, keccak, keccakText, selector } from "../crypto.js";

export const ESCROW = BATCH_SETTLEMENT_ADDRESS.toLowerCase() as Hex;
/** A collector takes a deposit from the payer, on a signature that is valid for one channel only. */
export const EIP3009_COLLECTOR = ERC3009_DEPOSIT_COLLECTOR_ADDRESS.toLowerCase() as Hex;
export const PERMIT2_COLLECTOR: Hex = "0x4020425faf3b746c082c2f942b4e5159887b0005";
export const ZERO_ADDRESS: Hex = `0x${"0".repeat(40)}`;

/** What a channel is. Its id is the hash of this. */
export interface ChannelConfig {
  payer: Hex;
  /** The key that signs vouchers. Zero: the payer signs them, by ERC-1271 if it has code. */
  payerAuthorizer: Hex;
  receiver: Hex;
  /** Signs claims and refunds. */
  receiverAuthorizer: Hex;
  token: Hex;
  withdrawDelay: number;
  salt: Hex;
}

export interface Channel extends ChannelConfig {
  id: Hex;
}

/** One voucher of a claim. Both amounts count from the channel's opening. */
export interface ClaimEntry {
  channel: Channel;
  maxClaimableAmount: bigint;
  signature: Hex;
  totalClaimed: bigint;
}

const DOMAIN = keccakText(
  "EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)",
);
const CONFIG_TYPE = keccakText(
  "ChannelConfig(address payer,address payerAuthorizer,address receiver,address receiverAuthorizer,address token,uint40 withdrawDelay,bytes32 salt)",
);
const VOUCHER_TYPE = keccakText("Voucher(bytes32 channelId,uint128 maxClaimableAmount)");
const REFUND_TYPE = keccakText("Refund(bytes32 channelId,uint256 nonce,uint128 amount)");
const ENTRY = "ClaimEntry(bytes32 channelId,uint128 maxClaimableAmount,uint128 totalClaimed)";
const ENTRY_TYPE = keccakText(ENTRY);
const BATCH_TYPE = keccakText(`ClaimBatch(ClaimEntry[] claims)${ENTRY}`);

const CONFIG = "(address,address,address,address,address,uint40,bytes32)";
const DEPOSIT = selector(`deposit(${CONFIG},uint128,address,bytes)`);
const CLAIM = selector(`claimWithSignature(((${CONFIG},uint128),bytes,uint128)[],bytes)`);
const REFUND = selector(`refundWithSignature(${CONFIG},uint128,uint256,bytes)`);
const SETTLE = selector("settle(address,address)");
const MULTICALL = selector("multicall(bytes[])");
/** A channel's config takes seven words of a call, and these calls have three more before their `bytes`. */
const BYTES_OFFSET = word(10 * 32);

const separators = new Map<number, Hex>();

function digestOf(chainId: number, structHash: Hex): Hex {
  let separator = separators.get(chainId);
  if (!separator) {
    separator = hashStruct(DOMAIN, keccakText("x402 Batch Settlement"), keccakText("1"), chainId, ESCROW);
    separators.set(chainId, separator);
  }
  return hashTypedData(separator, structHash);
}

function encodeConfig(config: ChannelConfig): string {
  const { payer, payerAuthorizer, receiver, receiverAuthorizer, token, withdrawDelay, salt } = config;
  return [payer, payerAuthorizer, receiver, receiverAuthorizer, token, withdrawDelay, salt]
    .map(word)
    .join("");
}

export function channelOf(config: ChannelConfig, chainId: number): Channel {
  return { ...config, id: digestOf(chainId, keccak(CONFIG_TYPE + encodeConfig(config))) };
}

export function voucherDigest(chainId: number, channelId: Hex, maxClaimableAmount: bigint): Hex {
  return digestOf(chainId, hashStruct(VOUCHER_TYPE, channelId, maxClaimableAmount));
}

export function claimDigest(chainId: number, entries: ClaimEntry[]): Hex {
  const hashes = entries.map(({ channel, maxClaimableAmount, totalClaimed }) =>
    word(hashStruct(ENTRY_TYPE, channel.id, maxClaimableAmount, totalClaimed)),
  );
  return digestOf(chainId, hashStruct(BATCH_TYPE, keccak(hashes.join(""))));
}

export function refundDigest(chainId: number, channelId: Hex, nonce: bigint, amount: bigint): Hex {
  return digestOf(chainId, hashStruct(REFUND_TYPE, channelId, nonce, amount));
}

/** An ABI array of items that are already encoded, and whose sizes vary. */
function encodeArray(items: string[]): string {
  let offset = 32 * items.length;
  let heads = "";
  for (const item of items) {
    heads += word(offset);
    offset += item.length / 2;
  }
  return word(items.length) + heads + items.join("");
}

export function depositCall(config: ChannelConfig, amount: bigint, collector: Hex, collectorData: Hex): Call {
  const head = encodeConfig(config) + word(amount) + word(collector) + BYTES_OFFSET;
  return { to: ESCROW, data: `${DEPOSIT}${head}${bytesTail(collectorData)}` };
}

export function claimCall(entries: ClaimEntry[], authorization: Hex): Call {
  const array = encodeArray(
    entries.map(
      ({ channel, maxClaimableAmount, signature, totalClaimed }) =>
        encodeConfig(channel) +
        word(maxClaimableAmount) +
        BYTES_OFFSET +
        word(totalClaimed) +
        bytesTail(signature),
    ),
  );
  const offsets = word(64) + word(64 + array.length / 2);
  return { to: ESCROW, data: `${CLAIM}${offsets}${array}${bytesTail(authorization)}` };
}

export function refundCall(config: ChannelConfig, amount: bigint, nonce: bigint, authorization: Hex): Call {
  const head = encodeConfig(config) + word(amount) + word(nonce) + BYTES_OFFSET;
  return { to: ESCROW, data: `${REFUND}${head}${bytesTail(authorization)}` };
}

export function settleCall(receiver: Hex, token: Hex): Call {
  return { to: ESCROW, data: `${SETTLE}${word(receiver)}${word(token)}` };
}

/** Several calls of the escrow as one, which reverts if any does. */
export function inOneCall(calls: Hex[]): Call {
  return { to: ESCROW, data: `${MULTICALL}${word(32)}${encodeArray(calls.map(bytesTail))}` };
}
