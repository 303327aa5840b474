// The interface that each transfer method (EIP-3009, Permit2, upto) implements.
import type { Refusal } from "../../protocol/errors.js";
import type { EvmAsset, EvmNetwork } from "../../protocol/network.js";
import type { Fields, PaymentRequest } from "../../protocol/payment.js";
import type { Reason } from "../../protocol/reasons/index.js";
import type { Wallet } from "../../protocol/wallet.js";
import type { Call, Hex } from "../abi.js";
import type { Log, Transfer } from "../logs.js";

/** The seller's terms, with the asset known to be listed. */
export interface Terms {
  asset: EvmAsset;
  payTo: Hex;
  amount: bigint;
  network: EvmNetwork;
  wallets: Wallet[];
}

/** A payload that agrees with the seller's terms. Its signature is not checked yet. */
export interface Authorization {
  transfer: Transfer;
  /** The most that it could move, which is what the asset's minimum applies to. */
  ceiling: bigint;
  /** The seller settles for zero. `transfer` is simulated, to check everything else, and is never sent. */
  waived?: boolean;
  /** The EIP-712 hash that the payer signed. It must cover every term that a retry has to repeat. */
  digest: Hex;
  signature: Hex;
  /** In epoch seconds: the first at which it is valid, and the first at which it no longer is. */
  validFrom: bigint;
  expires: bigint;
  /** The one wallet that may send it. Set it if the contract checks `msg.sender`, or it reverts inside Multicall3. */
  sender?: Hex;
  /** Why the current configuration refuses it. It may still be a retry of one admitted under an earlier one. */
  objection?: Refusal;
  /**
   * The call that moves the money. It must be built from parsed fields, for the token or one of `contracts`, or the hot
   * wallet would make a stranger's call.
   */
  call(signature: Hex): Call;
  /** If the signature is wrong: a refusal that blames the EIP-712 domain in `extra`, if that is not the token's. */
  domainMismatch?(): Refusal | undefined;
}

/** A simulation that failed although the nonce is free, the balance is there and the time has come. */
interface Failure {
  transfer: Transfer;
  call: Call;
  /** The answers to the method's `reads`, after the first. */
  words: bigint[];
  /** The text of an `Error(string)`, and otherwise empty. */
  revertText: string;
}

/**
 * One way to move tokens on a payer's signature. It knows formats and nothing else: signatures, clocks,
 * simulation, batching and following are the same for every method.
 */
export interface Method {
  scheme: string;
  /** What sellers call it in `extra.assetTransferMethod`. */
  name: string;
  x402Versions: (1 | 2)[];
  /** It is offered only on chains that have all of these. */
  contracts: Hex[];
  /** The extensions that it serves for an asset. */
  extensions(asset: EvmAsset): string[];
  /** What `/supported` tells sellers beside the scheme. */
  extra?(wallets: Wallet[]): Fields;
  reasons: Record<"signature" | "early" | "late" | "spent" | "simulation" | "reverted", Reason>;
  /** Its logs name no nonce, so they cannot tell two payments of the same amount and parties apart. */
  anonymousLogs: boolean;

  /** Whether the method can transfer this asset. */
  carries(asset: EvmAsset): boolean;
  /** Whether a payload of its scheme is in this method's format. */
  recognises(payload: Fields): boolean;
  read(request: PaymentRequest, terms: Terms): Authorization | Refusal;

  /**
   * The contract that remembers spent nonces, which is part of a payment's identity. Methods that share nonces must
   * return the same one, or one nonce could be admitted twice.
   */
  nonceHolder(asset: Hex): Hex;
  /** One-word reads that explain a failed simulation. The first is for `isSpent`. */
  reads(transfer: Transfer): [Call, ...Call[]];
  isSpent(transfer: Transfer, word: bigint): boolean;
  /** The method's own explanation of a failed simulation. "signature" blames the payer's code, if it has any. */
  explain?(failure: Failure): Refusal | "signature" | undefined;
  /** Needed where a payer's open payments share an allowance as well as a balance, or they revert at our cost. */
  allowance?: {
    /** The allowance that the call itself sets, or else the read that gives it. */
    of(transfer: Pick<Transfer, "asset" | "payer">, call: Call): bigint | Call;
    refusal(allowance: bigint, needed: bigint, call: Call): Refusal;
  };

  /**
   * How to find the transaction that spent the nonce: by an `eth_getLogs` filter or, with `anonymousLogs`, by hex
   * digits that its calldata must contain.
   */
  spendSearch(
    transfer: Transfer,
    call: Call,
  ): { filter: { address: Hex; topics: (Hex | Hex[] | null)[] } } | { calldata: string };
  /**
   * With `anonymousLogs`: whether a mined transaction that we did not follow made the payment's call. `transfers` is
   * how many of its logs would prove the payment, and `tokens` are the listed ones.
   */
  isMadeBy?(
    call: Call,
    transaction: { to: Hex | null; input: Hex },
    evidence: { transfers: number; tokens: Hex[] },
  ): boolean;
  /**
   * Reads a transaction's logs. The function returned gives the Transfer log that proves a payment, by its token,
   * payer, recipient and amount, and never the same one twice. `onlyOurCalls` says that nothing but this method's
   * calls made the logs.
   */
  proofs(logs: Log[], onlyOurCalls: boolean): (transfer: Transfer) => Log | undefined;
}

/** What it takes to simulate, send and prove a transfer that has been read. A channel's deposit has these too. */
export type TransferMethod = Omit<Method, "recognises" | "read">;
