import { EventEmitter } from "node:events";

export const RPC_ERRORS = [
  "timeout",
  "connection",
  "rate_limited",
  "out_of_quota",
  "bad_reply",
  "refused",
] as const;

/**
 * What happened in this process. Only the process that changes the ledger emits the event, so counts add up across
 * replicas.
 */
interface EventMap {
  /** An answer of `/verify` or `/settle`. No `reason` means valid or paid; `network` is a served id. */
  answered: [
    { phase: "verify" | "settle"; network?: string; scheme?: string; reason?: string; seconds: number },
  ];
  /** A settlement changed status, after `seconds` in the one before. */
  moved: [
    {
      id: string;
      network: string;
      scheme: string;
      asset: string;
      amount: bigint;
      /** For a step of a channel, with what the seller earned by it. */
      step?: string | null;
      claimed?: bigint;
      from: string | null;
      to: string;
      reason: string | null;
      seconds: number;
      /** A reorg has undone it, now or before. */
      reorged: boolean;
    },
  ];
  mined: [{ network: string; payments: number; fee: bigint; gasUsed: bigint; gasSaved: bigint }];
  replaced: [{ network: string }];
  reorged: [{ network: string }];
  /** `endpoint` is the URL's index in its setting. */
  rpc: [
    {
      network: string;
      endpoint: number;
      method: string;
      /** In this one request. */
      calls: number;
      seconds: number;
      error?: (typeof RPC_ERRORS)[number];
      /** With `error`: how many of the calls failed. */
      failed: number;
    },
  ];
  /** No URL answered a call. */
  rpcUnavailable: [{ network: string }];
}

export type Events = EventEmitter<EventMap>;

export function createEvents(): Events {
  return new EventEmitter<EventMap>();
}
