// The part of pkcs11js that is used, and the constants of PKCS#11 that go with it.
import { createRequire } from "node:module";
import { SignerError } from "../../protocol/signer.js";

export type Handle = Buffer;
export type Template = { type: number; value?: number | string | Buffer }[];

/** The text fields are padded with spaces. */
interface TokenInfo {
  label: string;
  manufacturerID: string;
  model: string;
  serialNumber: string;
  flags: number;
}

export interface Library {
  load(path: string): void;
  C_Initialize(options: { flags: number }): void;
  C_Finalize(): void;
  C_GetSlotList(tokenPresent: boolean): Handle[];
  C_GetSlotInfo(slot: Handle): { slotDescription: string; manufacturerID: string };
  C_GetTokenInfo(slot: Handle): TokenInfo;
  C_OpenSession(slot: Handle, flags: number): Handle;
  C_Login(session: Handle, userType: number, pin: string): void;
  C_FindObjectsInit(session: Handle, template: Template): void;
  C_FindObjects(session: Handle, most: number): Handle[];
  C_FindObjectsFinal(session: Handle): void;
  C_GetAttributeValue(session: Handle, object: Handle, template: Template): { value?: Buffer }[];
  C_SignInit(session: Handle, mechanism: { mechanism: number }, key: Handle): void;
  C_SignAsync(session: Handle, input: Buffer, output: Buffer): Promise<Buffer>;
}

export const CKA = {
  CLASS: 0,
  LABEL: 3,
  KEY_TYPE: 0x100,
  ID: 0x102,
  EC_PARAMS: 0x180,
  EC_POINT: 0x181,
  ALWAYS_AUTHENTICATE: 0x202,
};
export const CKF = {
  OS_LOCKING_OK: 2,
  SERIAL_SESSION: 4,
  LOGIN_REQUIRED: 4,
  TOKEN_INITIALIZED: 0x400,
  USER_PIN_FINAL_TRY: 0x20000,
  USER_PIN_LOCKED: 0x40000,
};
export const CKK = { EC: 3, EC_EDWARDS: 0x40 };
export const CKM = { ECDSA: 0x1041, EDDSA: 0x1057 };
export const CKO = { PUBLIC_KEY: 2, PRIVATE_KEY: 3 };
export const CKU_USER = 1;

export const misconfigured = (message: string): SignerError => new SignerError("misconfigured", message);

/** The name of the return value that a call failed with, such as `CKR_PIN_INCORRECT`. */
export const returnValueOf = (error: unknown): string | undefined => /CKR_\w+/.exec(String(error))?.[0];

/** A `CK_ULONG`, such as a slot's id, is as wide as the platform's `long`. */
export const ulongOf = (bytes: Buffer): bigint =>
  bytes.length === 8 ? bytes.readBigUInt64LE() : BigInt(bytes.readUInt32LE());

export function loadLibrary(modulePath: string): Library {
  let library: Library;
  try {
    library = new (createRequire(import.meta.url)("pkcs11js").PKCS11)();
  } catch {
    throw misconfigured(
      'PKCS#11 needs the package pkcs11js, compiled for this machine. Run "npm install pkcs11js" where tollkeeper is installed; it needs a C++ compiler, make and Python.',
    );
  }
  try {
    library.load(modulePath);
  } catch (error) {
    // The loader's message ends with its reason, after the path.
    const reason = (error as Error).message.split(": ").at(-1);
    throw misconfigured(`its module-path cannot be loaded as a PKCS#11 library (${reason}).`);
  }
  try {
    library.C_Initialize({ flags: CKF.OS_LOCKING_OK });
  } catch (error) {
    const message = `the PKCS#11 library did not start (${returnValueOf(error)}). Check the library's own configuration.`;
    throw new SignerError("unreachable", message);
  }
  return library;
}
