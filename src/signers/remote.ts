// What every remote key gets, whatever its back end: a deadline, a bound on calls, retries, and checked signatures.
import { setTimeout as sleep } from "node:timers/promises";
import { createLimit } from "../async/limit.js";
import { within } from "../async/within.js";
import type { RemoteKey } from "../config/config.js";
import { SignerError } from "../protocol/signer.js";
import type { Backend } from "./backend.js";
import { type PublicKey, readPublicKey } from "./public-key.js";

export interface RemoteSigner {
  /** Asks the back end until it has answered once. */
  address(): Promise<string>;
  sign(payload: Uint8Array): Promise<Uint8Array>;
}

/** For one call, with its wait for a turn and its retries. */
const DEADLINE_MS = 3000;
/** The longest pause before each retry. */
const BACKOFF_MS = [100, 400];

export function createRemoteSigner({ name, family, uri }: RemoteKey, backend: Backend): RemoteSigner {
  const limit = createLimit(backend.concurrency);
  let known: PublicKey | undefined;

  async function withRetries<T>(attempt: () => Promise<T>, signal: AbortSignal): Promise<T> {
    for (const pause of BACKOFF_MS) {
      try {
        return await attempt();
      } catch (error) {
        if (!(error instanceof SignerError && ["unreachable", "throttled"].includes(error.kind))) throw error;
        await sleep(pause * (0.5 + Math.random() / 2), undefined, { signal });
      }
    }
    return attempt();
  }

  async function call<T>(attempt: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const deadline = new AbortController();
    const { signal } = deadline;
    let result: T | undefined;
    try {
      result = await within(
        DEADLINE_MS,
        limit(() => withRetries(() => attempt(signal), signal), signal),
      );
    } catch (error) {
      // Only our own messages are known to hold no secret.
      if (error instanceof SignerError) throw new SignerError(error.kind, `${name}: ${error.message}`);
      throw new SignerError(
        "unreachable",
        `${name}: the call to the signer failed (${(error as Error).name}).`,
      );
    }
    if (result !== undefined) return result;
    deadline.abort();
    throw new SignerError("timeout", `${name}: the signer did not answer within ${DEADLINE_MS / 1000} s.`);
  }

  async function publicKey(signal: AbortSignal): Promise<PublicKey> {
    if (known) return known;
    const key = readPublicKey(family, await backend.publicKey(signal));
    if (uri.address && uri.address !== key.address) {
      throw new SignerError(
        "misconfigured",
        `its key has the address ${key.address}, not the one in its URI.`,
      );
    }
    known ??= key;
    return known;
  }

  return {
    address: async () => (known ?? (await call(publicKey))).address,
    sign: (payload) =>
      call(async (signal) => {
        const key = await publicKey(signal);
        const signature = key.accept(payload, await backend.sign(payload, signal));
        if (signature) return signature;
        throw new SignerError(
          "bad_signature",
          `its signature is not valid for ${key.address}. Check that the key was not replaced, and that its public key is its own.`,
        );
      }),
  };
}
