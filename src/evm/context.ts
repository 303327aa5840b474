// What the code of one EVM network shares, and what it stores in the ledger.
import type { Book } from "../protocol/book.js";
import type { EvmNetwork } from "../protocol/network.js";
import type { Signing } from "../protocol/signing.js";
import type { KeyHolder, Wallet } from "../protocol/wallet.js";
import type { Rpc } from "../rpc/client.js";
import type { Logger } from "../telemetry/logger.js";
import type { Call, Hex } from "./abi.js";
import type { ChannelReader } from "./channels/state.js";
import type { GasCheck } from "./gas/check.js";
import type { Fees } from "./gas/fees.js";
import type { RollupFees } from "./gas/rollup-fees.js";
import type { NonceChecks } from "./send/nonce-checks.js";
import type { Simulator } from "./simulator/simulator.js";

/** What a claim, settle or refund of channels is to do. Amounts are decimal. */
export interface StepPlan {
  type: "claim" | "settle" | "refund";
  receiver: Hex;
  token: Hex;
  /** Whose signature it carries. Zero for a settle, which anyone may make. */
  authorizer: Hex;
  /** `changes`: at admission, the channel's claimed total was lower. */
  claims: { channel: Hex; total: string; changes?: boolean }[];
  refund?: { channel: Hex; amount: string; nonce: string };
  /** Set at admission: what the receiver had been paid before a settle, or the channel's balance before a refund. */
  before?: string;
}

/** What the ledger keeps of a call that we owe the chain, in order to send it. */
export interface Signed {
  call: Call;
  /** The allow-listed factory call that creates the payer, if it is still missing when the payment is sent. */
  deployment?: Call;
  /** The first second at which it is valid. */
  validFrom: number;
  /** The payer is a contract, whose code runs during the transfer, so the payment is never batched. */
  hasCode: boolean;
  /** The gas that it would use in a transaction of its own, as measured at admission. */
  gas: number;
  /** Its builder codes, to append to the calldata. All payments of a batch have the same suffix. */
  suffix?: Hex;
  /** Set unless the call is a transfer from the payer, which a payment and a channel's deposit both are. */
  plan?: StepPlan;
}

/** What the ledger keeps of each attempt. Fees are in wei per gas. */
export interface Detail {
  gas: number;
  maxFee: string;
  tip: string;
}

/** What the parts of one network share. */
export interface Context {
  network: EvmNetwork;
  wallets: Wallet[];
  treasury?: KeyHolder;
  channelAuthorizer?: KeyHolder;
  signing: Signing;
  channels: ChannelReader;
  book: Book<Signed, Detail>;
  rpc: Rpc;
  simulator: Simulator;
  fees: Fees;
  gas: GasCheck;
  rollupFees: RollupFees;
  nonceChecks: NonceChecks;
  log: Logger;
  /** The optional contracts that the start-up check found on this chain. */
  deployed: Set<Hex>;
}
