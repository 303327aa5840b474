// Makes first contact with remote keys: asks each for its address, and has it sign once.
import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Config, Keys, RemoteKey, RemoteKeys } from "../config/config.js";
import type { Problems } from "../config/problems.js";
import { unquote } from "../config/values.js";
import { SignerError } from "../protocol/signer.js";
import { openKms } from "./aws-kms.js";
import type { Backend } from "./backend.js";
import { createPkcs11 } from "./pkcs11/index.js";
import { createRemoteSigner, type RemoteSigner } from "./remote.js";

export interface Contact {
  key: RemoteKey;
  /** Unset, if its SDK is not installed. */
  signer?: RemoteSigner;
  /** As the signer told it. */
  address?: string;
  error?: SignerError;
}

interface Contacts {
  contacts: Contact[];
  /** The configuration's keys, with the addresses that were told. */
  keys: Keys;
  close(): Promise<void>;
}

/** Too short for a Solana message, and no Keccak hash of anything known, so its signature authorises nothing. */
const TEST_PAYLOAD = createHash("sha256").update("tollkeeper signer check").digest();
const RETRY_PAUSE_MS = 500;

/** The fault will not pass by itself. */
export const isLasting = ({ kind }: SignerError): boolean =>
  kind === "misconfigured" || kind === "bad_signature";

/** The keys that a process must contact. An API process only needs to know its wallets, and the treasury on Solana. */
export function keysNeeded({ remote }: Config): RemoteKey[] {
  return (remote?.keys ?? []).filter(
    ({ signs, addressIsSet, use, family }) =>
      signs || (!addressIsSet && (use === "wallet" || family === "solana")),
  );
}

/** A fault that may pass is retried for `retryMs`. A rule that the addresses break goes to `problems`. */
export async function contactKeys(
  remote: RemoteKeys,
  keys: RemoteKey[],
  problems: Problems,
  retryMs: (key: RemoteKey) => number,
): Promise<Contacts> {
  const given = Object.entries(remote.environment()).map(([name, value]) => [name, unquote(value ?? "")]);
  const variables: Record<string, string> = Object.fromEntries(given.filter(([, value]) => value));
  const openPkcs11 = createPkcs11(variables);
  const backends: Backend[] = [];

  async function contact(key: RemoteKey): Promise<Contact> {
    const { location } = key.uri;
    let backend: Backend;
    try {
      backend =
        location.backend === "awskms"
          ? await openKms(key.family, location, variables)
          : openPkcs11(key.family, location);
    } catch (error) {
      if (!(error instanceof SignerError)) throw error;
      return { key, error: new SignerError(error.kind, `${key.name}: ${error.message}`) };
    }
    backends.push(backend);
    const signer = createRemoteSigner(key, backend);
    const until = performance.now() + retryMs(key);
    let address: string | undefined;
    for (;;) {
      try {
        address = await signer.address();
        if (key.signs) await signer.sign(TEST_PAYLOAD);
        return { key, signer, address };
      } catch (caught) {
        const error = caught as SignerError;
        if (isLasting(error) || performance.now() >= until) return { key, signer, address, error };
        await sleep(RETRY_PAUSE_MS);
      }
    }
  }

  const contacts = await Promise.all(keys.map(contact));
  const found = new Map(
    contacts.flatMap(({ key, address }) => (address ? [[key.uri, address] as const] : [])),
  );
  return {
    contacts,
    keys: remote.withAddresses(found, problems),
    close: async () => void (await Promise.all(backends.map((backend) => backend.close()))),
  };
}

/** How to spare a process from asking this key for its address. */
export function addressAdvice({ use, family }: RemoteKey): string {
  if (use === "wallet") return `list every wallet in ${family.toUpperCase()}_ADDRESSES`;
  return family === "solana"
    ? "set SOLANA_TREASURY_ADDRESS"
    : "add the query attribute address=0x... to its URI";
}
