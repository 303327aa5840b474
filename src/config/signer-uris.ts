// Parses the names of keys that are kept outside the process: `awskms:` and RFC 7512's `pkcs11:`.
import { SetupError } from "../protocol/errors.js";
import type { Network } from "../protocol/network.js";
import { evmAddress, solanaAddress } from "./addresses.js";
import { absolutePath } from "./text-file.js";
import { listOf, type Parser } from "./values.js";

type Family = Network["family"];

export interface KmsLocation {
  backend: "awskms";
  /** A key id, an alias, or the ARN of either. */
  keyId: string;
  /** From an ARN. Unset: the SDK's own setting. */
  region?: string;
}

const TOKEN_ATTRIBUTES = [
  "token",
  "serial",
  "model",
  "manufacturer",
  "slot-id",
  "slot-description",
  "slot-manufacturer",
] as const;

export interface Pkcs11Location {
  backend: "pkcs11";
  modulePath: string;
  pinFile?: string;
  token: Partial<Record<(typeof TOKEN_ATTRIBUTES)[number], string>>;
  /** The `id` is in hex. */
  key: { label?: string; id?: string };
}

export interface SignerUri {
  location: KmsLocation | Pkcs11Location;
  /** From `?address=`, which spares a process from asking the signer. */
  address?: string;
}

/** `module-path` already says which library is meant, so the `library-` attributes add nothing. */
const PKCS11_ATTRIBUTES = [
  ...TOKEN_ATTRIBUTES,
  ...["object", "id", "type", "module-path", "module-name", "pin-source", "address"],
  ...["library-manufacturer", "library-description", "library-version"],
];
const KMS_ARN = /^arn:aws[a-z-]*:kms:([a-z\d-]+):\d+:(?:key|alias)\/./;
/** A PKCS#11 URI may hold commas and spaces, so it runs to the next URI or to the end of its line. */
const ENTRY = /["']?pkcs11:.*?(?=[\s,]+["']?(?:awskms|pkcs11):|[\s,]*$)|[^\s,]+/gim;

function percentDecode(value: string): Buffer {
  if (/%(?![\da-f]{2})/i.test(value)) throw new SetupError("has a % without two hex digits; write it as %25");
  const parts = value.split(/%([\da-f]{2})/i);
  return Buffer.concat(parts.map((part, index) => Buffer.from(part, index % 2 ? "hex" : "utf8")));
}

function readAttributes(pairs: string[], known: string[]): Map<string, Buffer> {
  const attributes = new Map<string, Buffer>();
  for (const pair of pairs.filter((each) => each.trim() !== "")) {
    const [, spelt = "", value = ""] = /^\s*([\w-]+)=(.*)$/.exec(pair) ?? [];
    const name = spelt.toLowerCase();
    if (!known.includes(name)) {
      throw new SetupError(`has an attribute that is not name=value with one of ${known.join(", ")}`);
    }
    if (attributes.has(name)) throw new SetupError(`gives ${name} twice`);
    attributes.set(name, percentDecode(value));
  }
  return attributes;
}

function kmsLocation(path: string): KmsLocation {
  // Other tools write awskms:///alias/name.
  const keyId = path.replace(/^\/{2,3}/, "");
  const region = KMS_ARN.exec(keyId)?.[1];
  // A private key that was pasted here must not be sent to AWS as a key's name.
  const isName = /^[\w/-]{1,256}$/.test(keyId) && !/^[a-z\d]{64,}$/i.test(keyId);
  if (isName || (region && /^[\w:/-]+$/.test(keyId))) return { backend: "awskms", keyId, region };
  throw new SetupError("must be awskms: and then a key id, alias/<name>, or the ARN of a key or alias");
}

function pinFileOf(source: string): string {
  const path = source.replace(/^file:(\/\/(localhost)?(?=\/))?/i, "");
  if (/^(\||\/\/|[a-z][a-z\d+.-]+:|$)/i.test(path)) {
    throw new SetupError("must have the path of a file as its pin-source, such as /run/secrets/hsm-pin");
  }
  return absolutePath(path);
}

function pkcs11Location(attributes: Map<string, Buffer>): Pkcs11Location {
  const text = (name: string): string | undefined => attributes.get(name)?.toString();
  const [modulePath, pinSource] = [text("module-path"), text("pin-source")];
  const key = { label: text("object"), id: attributes.get("id")?.toString("hex") };
  if (!modulePath) {
    throw new SetupError(
      "needs ?module-path= with the HSM's library, such as /usr/lib/softhsm/libsofthsm2.so",
    );
  }
  if (!key.label && !key.id) throw new SetupError("must name its key with object=<label> or id=<%01%02>");
  if (!/^(private|public)$/.test(text("type") ?? "private")) {
    throw new SetupError("must name a key pair; leave out type, or write type=private");
  }
  if (!/^(\d+|0x[\da-f]+)$/i.test(text("slot-id") ?? "0"))
    throw new SetupError("must have a number as its slot-id");
  return {
    backend: "pkcs11",
    // The system's loader finds a bare file name.
    modulePath: /[\\/]/.test(modulePath) ? absolutePath(modulePath) : modulePath,
    pinFile: pinSource === undefined ? undefined : pinFileOf(pinSource),
    token: Object.fromEntries(
      TOKEN_ATTRIBUTES.flatMap((name) => (attributes.has(name) ? [[name, text(name)]] : [])),
    ),
    key,
  };
}

function declaredAddress(family: Family, attributes: Map<string, Buffer>): string | undefined {
  const text = attributes.get("address")?.toString();
  try {
    return text === undefined ? undefined : (family === "evm" ? evmAddress : solanaAddress)(text);
  } catch (error) {
    throw new SetupError(`has an address that ${(error as Error).message}`);
  }
}

function signerUri(family: Family, text: string): SignerUri {
  const [, scheme, path = "", query = ""] = /^(awskms|pkcs11):([^?]*)\??(.*)$/i.exec(text) ?? [];
  if (!scheme) throw new SetupError("must be awskms:<key id, alias or ARN>, or a pkcs11: URI");
  const isKms = scheme.toLowerCase() === "awskms";
  const attributes = isKms
    ? readAttributes(query.split("&"), ["address"])
    : readAttributes([...path.split(";"), ...query.split(/[&;]/)], PKCS11_ATTRIBUTES);
  const location = isKms ? kmsLocation(path) : pkcs11Location(attributes);
  return { location, address: declaredAddress(family, attributes) };
}

export function signerUris(family: Family): Parser<SignerUri[]> {
  const parse = listOf((entry) => signerUri(family, entry), ENTRY);
  return (text) => {
    if (/(?<![\w/=-])pin-value\s*=/i.test(text)) {
      throw new SetupError(
        "holds a PIN in pin-value; put the PIN in a file, and name that file in pin-source",
      );
    }
    return [...new Map(parse(text).map((uri) => [JSON.stringify(uri), uri])).values()];
  };
}

const namesSigner = (text: string): boolean =>
  /(^|[\s,"'])(awskms|pkcs11):/i.test(text.replace(/(^|\s)#.*/g, ""));

/** For a setting that takes private keys or, in their place, signers. */
export function keysOrSigners<Key>(family: Family, keys: Parser<Key[]>): Parser<(Key | SignerUri)[]> {
  return (text) => (namesSigner(text) ? signerUris(family)(text) : keys(text));
}

/** For a setting that takes private keys alone. */
export function keysOnly<Keys>(keys: Parser<Keys>, signersSetting: string): Parser<Keys> {
  return (text) => {
    if (namesSigner(text))
      throw new SetupError(`takes only private keys; name a signer in ${signersSetting}`);
    return keys(text);
  };
}
