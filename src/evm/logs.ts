// Recognises the ERC-20 Transfer log of a payment.
import { type Hex, word } from "./abi.js";
import { keccakText } from "./crypto.js";

export interface Log {
  address: Hex;
  topics: Hex[];
  data: Hex;
  logIndex: Hex;
  transactionHash: Hex;
}

/** The facts by which a payment is recognised on chain. */
export interface Transfer {
  asset: Hex;
  payer: Hex;
  payTo: Hex;
  amount: bigint;
  /** 32 bytes. */
  nonce: Hex;
  /** The channel, if it is a deposit. */
  channel?: Hex;
}

export const TRANSFER_TOPIC = keccakText("Transfer(address,address,uint256)");

export const topic = (value: Hex): Hex => `0x${word(value)}`;

export function isTransferLog(log: Log | undefined, { asset, payer, payTo, amount }: Transfer): log is Log {
  return (
    log?.address === asset &&
    log.topics[0] === TRANSFER_TOPIC &&
    log.topics[1] === topic(payer) &&
    log.topics[2] === topic(payTo) &&
    log.data === `0x${word(amount)}`
  );
}
