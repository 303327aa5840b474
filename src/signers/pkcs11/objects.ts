// Finds the token and the key pair that a URI names.
import type { Pkcs11Location } from "../../config/signer-uris.js";
import type { Network } from "../../protocol/network.js";
import { SignerError } from "../../protocol/signer.js";
import {
  CKA,
  CKF,
  CKK,
  CKO,
  type Handle,
  type Library,
  misconfigured,
  returnValueOf,
  type Template,
  ulongOf,
} from "./binding.js";

export interface KeyName {
  family: Network["family"];
  label?: string;
  id?: string;
}

/** `CKA_EC_PARAMS` names a curve by its OID or by a printable string. */
const CURVES = {
  evm: { name: "secp256k1", keyType: CKK.EC, marks: [Buffer.from("06052b8104000a", "hex"), "secp256k1"] },
  solana: { name: "Ed25519", keyType: CKK.EC_EDWARDS, marks: [Buffer.from("06032b6570", "hex"), "25519"] },
};
const MOST_MATCHES = 16;

const unpadded = (text: string): string => text.replace(/[ \0]+$/, "");

export function findSlot(library: Library, wanted: Pkcs11Location["token"]): Handle {
  const { "slot-id": slotId, ...texts } = wanted;

  function matches(slot: Handle): boolean {
    if (slotId !== undefined && BigInt(slotId) !== ulongOf(slot)) return false;
    const [token, reader] = [library.C_GetTokenInfo(slot), library.C_GetSlotInfo(slot)];
    const actual: Record<string, string> = {
      token: token.label,
      serial: token.serialNumber,
      model: token.model,
      manufacturer: token.manufacturerID,
      "slot-description": reader.slotDescription,
      "slot-manufacturer": reader.manufacturerID,
    };
    const agrees = Object.entries(texts).every(
      ([name, text]) => unpadded(actual[name] ?? "") === unpadded(text),
    );
    return agrees && (token.flags & CKF.TOKEN_INITIALIZED) !== 0;
  }

  const [slot, ...more] = library.C_GetSlotList(true).filter((each) => {
    try {
      return matches(each);
    } catch {
      // Another slot's broken token must not hide ours.
      return false;
    }
  });
  if (more.length > 0) throw misconfigured("several tokens match its URI. Add token= or serial=.");
  if (slot) return slot;
  throw new SignerError(
    "unreachable",
    "no token that is present matches its URI. Check its token, serial and slot-id, and that the HSM is connected.",
  );
}

/** Tokens give `CKA_EC_POINT` bare, in a DER OCTET STRING or in a DER BIT STRING. */
export function barePoint(value: Buffer): Buffer {
  const isBare = [32, 33, 65].includes(value.length);
  if (isBare || value[1] !== value.length - 2) return value;
  return value.subarray(value[0] === 3 ? 3 : 2);
}

export function findKeyPair(
  library: Library,
  session: Handle,
  { family, label, id }: KeyName,
): { key: Handle; point: Buffer } {
  const curve = CURVES[family];

  function find(objectClass: number, template: Template): Handle[] {
    library.C_FindObjectsInit(session, [{ type: CKA.CLASS, value: objectClass }, ...template]);
    try {
      return library.C_FindObjects(session, MOST_MATCHES);
    } finally {
      library.C_FindObjectsFinal(session);
    }
  }

  function attribute(object: Handle, type: number): Buffer | undefined {
    try {
      const value = library.C_GetAttributeValue(session, object, [{ type }])[0]?.value;
      return value?.length ? value : undefined;
    } catch (error) {
      if (returnValueOf(error)?.startsWith("CKR_ATTRIBUTE_")) return undefined;
      throw error;
    }
  }

  function isOnCurve(object: Handle): boolean {
    const [keyType, parameters] = [attribute(object, CKA.KEY_TYPE), attribute(object, CKA.EC_PARAMS)];
    if (!keyType || ulongOf(keyType) !== BigInt(curve.keyType)) return false;
    // Parameters that are absent, or spelt out in a SEQUENCE, are left to the check of the public key.
    return !parameters || parameters[0] === 0x30 || curve.marks.some((mark) => parameters.includes(mark));
  }

  const named = find(CKO.PRIVATE_KEY, [
    ...(label ? [{ type: CKA.LABEL, value: Buffer.from(label) }] : []),
    ...(id ? [{ type: CKA.ID, value: Buffer.from(id, "hex") }] : []),
  ]);
  if (named.length === 0) throw misconfigured("the token has no private key with that object or id.");
  const [key, ...more] = named.filter(isOnCurve);
  if (!key) throw misconfigured(`the token's key is not on ${curve.name}. Name a key on that curve.`);
  if (more.length > 0)
    throw misconfigured("several keys of the token match its URI. Give both object= and id=.");
  if (attribute(key, CKA.ALWAYS_AUTHENTICATE)?.[0]) {
    throw misconfigured("the key wants a PIN for each signature. Use one without CKA_ALWAYS_AUTHENTICATE.");
  }

  // The halves of a pair share their id by convention, and often their label too.
  const shared = [CKA.ID, CKA.LABEL].flatMap((type) => {
    const value = attribute(key, type);
    return value ? [{ type, value }] : [];
  });
  for (const template of [shared, ...shared.map((one) => [one])]) {
    const [half, ...others] = find(CKO.PUBLIC_KEY, template).filter(isOnCurve);
    const point = half && others.length === 0 && attribute(half, CKA.EC_POINT);
    if (point) return { key, point: barePoint(point) };
  }
  const own = attribute(key, CKA.EC_POINT);
  if (own) return { key, point: barePoint(own) };
  throw misconfigured(
    "the token has no single public key with the private key's id or label. Store one beside it.",
  );
}
