// The three ways to fail: a `Refusal` of a request, an `Unavailable` dependency, and a `SetupError` for the operator.
import type { Reason } from "./reasons/index.js";

/** Why a request is turned down. It is returned as a value, never thrown. */
export class Refusal {
  constructor(
    readonly reason: Reason,
    /** Names the field, the value expected and the fix. Holds no secret and no RPC's text. */
    readonly message: string,
    readonly retryAfterSeconds?: number,
  ) {}
}

/** A fault of ours or of something we depend on, which a retry may get past. Never the payment's fault. */
export class Unavailable extends Error {
  constructor(
    readonly reason: Extract<Reason, `${string}_unavailable` | "backlog_full" | "shutting_down">,
    /** Fixed text, safe to show to any caller. */
    message: string,
  ) {
    super(message);
  }
}

/** For use in `catch`: a failure of an RPC or a signer gives undefined, which leaves that one task for the next round. */
export function unlessUnavailable(error: unknown): undefined {
  if (error instanceof Unavailable) return undefined;
  throw error;
}

/** Something the operator must change. The message names the setting or file, and the fix. */
export class SetupError extends Error {}

/** Caller-supplied text, cut short and quoted for use in a message. */
export function quoted(value: unknown): string {
  const text = typeof value === "string" ? value : (JSON.stringify(value) ?? "nothing");
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}...` : text);
}
