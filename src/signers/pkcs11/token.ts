// The sessions with one token. Most of the library's calls block, so only the helper process loads this file.

import { createLimit } from "../../async/limit.js";
import type { Pkcs11Location } from "../../config/signer-uris.js";
import { CKF, CKM, CKU_USER, type Handle, loadLibrary, misconfigured, returnValueOf } from "./binding.js";
import { findKeyPair, findSlot, type KeyName } from "./objects.js";

/** Bytes are in hex, since they cross between processes. */
export interface Token {
  describe(): Promise<{ identity: string; needsLogin: boolean }>;
  /** False: the token refused the PIN. */
  logIn(pin: string): Promise<boolean>;
  publicKey(name: KeyName): Promise<string>;
  sign(request: { name: KeyName; payload: string }): Promise<string>;
}

/** As many as Node has threads to sign on. */
const SESSIONS = 4;
const MAX_SIGNATURE_BYTES = 256;
const LOCKED = "the token's PIN is locked. Have its security officer reset it.";

export function openToken({ modulePath, token }: Pkcs11Location): Token & { close(): void } {
  const library = loadLibrary(modulePath);
  const slot = findSlot(library, token);
  const open = (): Handle => library.C_OpenSession(slot, CKF.SERIAL_SESSION);
  const idle = [open()];
  try {
    while (idle.length < SESSIONS) idle.push(open());
  } catch (error) {
    if (returnValueOf(error) !== "CKR_SESSION_COUNT") throw error;
  }
  const limit = createLimit(idle.length);
  const pairs = new Map<string, { key: Handle; point: Buffer }>();
  /** The binding does not keep an input from being collected while another thread reads it. */
  const inputs = new Map<Handle, Buffer>();

  /** A session can do one thing at a time. */
  function inSession<T>(work: (session: Handle) => T | Promise<T>): Promise<T> {
    return limit(async () => {
      const session = idle.pop() as Handle;
      try {
        return await work(session);
      } finally {
        idle.push(session);
      }
    });
  }

  function pairOf(session: Handle, name: KeyName): { key: Handle; point: Buffer } {
    const id = JSON.stringify(name);
    const pair = pairs.get(id) ?? findKeyPair(library, session, name);
    pairs.set(id, pair);
    return pair;
  }

  /** One login serves every session of the process. */
  function logIn(session: Handle, pin: string): boolean {
    const { flags } = library.C_GetTokenInfo(slot);
    if (flags & CKF.USER_PIN_LOCKED) throw misconfigured(LOCKED);
    // A supervisor that keeps restarting a node with a wrong PIN must not use up the last try.
    if (flags & CKF.USER_PIN_FINAL_TRY) {
      throw misconfigured(
        "one more wrong PIN would lock the token, so none was tried. Log in once with the HSM's own tool.",
      );
    }
    try {
      library.C_Login(session, CKU_USER, pin);
    } catch (error) {
      const value = returnValueOf(error) ?? "";
      if (value === "CKR_PIN_LOCKED") throw misconfigured(LOCKED);
      if (/^CKR_PIN_(INCORRECT|INVALID|LEN_RANGE)$/.test(value)) return false;
      if (value !== "CKR_USER_ALREADY_LOGGED_IN") throw error;
    }
    return true;
  }

  return {
    async describe() {
      const { manufacturerID, model, serialNumber, label, flags } = library.C_GetTokenInfo(slot);
      return {
        identity: manufacturerID + model + serialNumber + label,
        needsLogin: (flags & CKF.LOGIN_REQUIRED) !== 0,
      };
    },
    logIn: (pin) => inSession((session) => logIn(session, pin)),
    publicKey: (name) => inSession((session) => pairOf(session, name).point.toString("hex")),
    sign: ({ name, payload }) =>
      inSession(async (session) => {
        const input = Buffer.from(payload, "hex");
        inputs.set(session, input);
        const mechanism = name.family === "evm" ? CKM.ECDSA : CKM.EDDSA;
        library.C_SignInit(session, { mechanism }, pairOf(session, name).key);
        return (await library.C_SignAsync(session, input, Buffer.alloc(MAX_SIGNATURE_BYTES))).toString("hex");
      }),
    close: () => library.C_Finalize(),
  };
}
