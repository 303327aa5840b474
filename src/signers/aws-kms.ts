// Signs with a key in AWS KMS, through its GetPublicKey and Sign operations.
import { createPublicKey } from "node:crypto";
import type { KmsLocation } from "../config/signer-uris.js";
import type { Network } from "../protocol/network.js";
import { SignerError, type SignerFault } from "../protocol/signer.js";
import type { Backend } from "./backend.js";

type Options = { abortSignal: AbortSignal };

/** The part of the SDK that is used. The build must also pass where the package and its types are absent. */
interface Kms {
  getPublicKey(
    input: { KeyId: string },
    options: Options,
  ): Promise<{ KeyId?: string; KeySpec?: string; KeyUsage?: string; PublicKey?: Uint8Array }>;
  sign(
    input: { KeyId: string; Message: Uint8Array; MessageType: string; SigningAlgorithm: string },
    options: Options,
  ): Promise<{ Signature?: Uint8Array }>;
  destroy(): void;
}

const SDK: string = "@aws-sdk/client-kms";
/** Below the 50 sockets that the SDK gives a client. */
const CONCURRENCY = 32;
const MAX_MESSAGE_BYTES = 4096;

/** With DIGEST, KMS signs the 32 bytes as they are, so it does not matter that Keccak made them and not SHA-256. */
const CURVES = {
  evm: { keySpec: "ECC_SECG_P256K1", SigningAlgorithm: "ECDSA_SHA_256", MessageType: "DIGEST" },
  solana: { keySpec: "ECC_NIST_EDWARDS25519", SigningAlgorithm: "ED25519_SHA_512", MessageType: "RAW" },
};

type Fault = [SignerFault, string];

const BAD_CREDENTIALS: Fault = [
  "misconfigured",
  "AWS does not accept the credentials. Check them, and the clock.",
];
const NOT_FOR_SIGNING: Fault = [
  "misconfigured",
  "the KMS key cannot sign. Create an asymmetric key with the usage SIGN_VERIFY.",
];
const FAULTS: Record<string, Fault> = {
  CredentialsProviderError: [
    "unreachable",
    "the AWS SDK found no credentials. Give the process a role, or set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.",
  ],
  ExpiredTokenException: ["unreachable", "the AWS credentials have expired. Renew them."],
  UnrecognizedClientException: BAD_CREDENTIALS,
  InvalidSignatureException: BAD_CREDENTIALS,
  IncompleteSignatureException: BAD_CREDENTIALS,
  NotFoundException: ["misconfigured", "AWS KMS has no such key. Check its id, its account and the region."],
  InvalidArnException: ["misconfigured", "AWS KMS does not accept the key's ARN. Copy it again."],
  DisabledException: ["misconfigured", "the KMS key is disabled. Enable it."],
  KMSInvalidStateException: [
    "misconfigured",
    "the KMS key cannot be used in its state. Check whether it is pending deletion or import.",
  ],
  InvalidKeyUsageException: NOT_FOR_SIGNING,
  UnsupportedOperationException: NOT_FOR_SIGNING,
  ThrottlingException: [
    "throttled",
    "AWS KMS throttles the calls. Raise the account's request quota for ECC keys.",
  ],
};

/** The SDK's own messages hold URLs and account names, so only the error's name or code is passed on. */
function faultOf(error: unknown, action: string): Fault {
  const { name, code, message, $metadata } = error as NodeJS.ErrnoException & {
    $metadata?: { httpStatusCode?: number; clockSkewCorrected?: boolean };
  };
  const status = $metadata?.httpStatusCode;
  if (name === "AccessDeniedException") {
    return [
      "misconfigured",
      `AWS denies ${action} on the key. Allow it in the IAM policy and the key's policy.`,
    ];
  }
  if (/^Region (is missing|not accepted)/.test(message)) {
    return ["misconfigured", "the AWS SDK has no valid region. Set AWS_REGION, or name the key by its ARN."];
  }
  if (code === "ERR_INVALID_URL") return ["misconfigured", "AWS_ENDPOINT_URL is not a valid URL."];
  if ($metadata?.clockSkewCorrected)
    return ["unreachable", "AWS refused the time of the call. Check the clock."];
  const cause = /^[\w.]{1,60}$/.exec(code ?? name)?.[0] ?? "unknown error";
  const known = FAULTS[status === 429 ? "ThrottlingException" : name];
  if (known) return known;
  return [
    "unreachable",
    status ? `AWS KMS failed with HTTP ${status} (${cause}).` : `AWS KMS cannot be reached (${cause}).`,
  ];
}

function failing(action: string): (error: unknown) => never {
  return (error) => {
    throw new SignerError(...faultOf(error, action));
  };
}

/** KMS gives a DER SubjectPublicKeyInfo. */
function pointOf(spki: Uint8Array): Uint8Array {
  const { x = "", y } = createPublicKey({ key: Buffer.from(spki), format: "der", type: "spki" }).export({
    format: "jwk",
  });
  const first = Buffer.from(x, "base64url");
  return y ? Buffer.concat([Uint8Array.of(4), first, Buffer.from(y, "base64url")]) : first;
}

async function createClient(region: string | undefined, variables: Record<string, string>): Promise<Kms> {
  // The SDK reads its settings from the process alone, and would miss those in `.env`.
  for (const [name, value] of Object.entries(variables))
    if (name.startsWith("AWS_")) process.env[name] = value;
  // This notice about the SDK's future releases would be several lines of plain text in a JSON log.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
  const { KMS } = await import(SDK).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "ERR_MODULE_NOT_FOUND") throw error;
    throw new SignerError(
      "misconfigured",
      `AWS KMS needs the optional package ${SDK}. Install it with "npm install --include=optional".`,
    );
  });
  // The SDK's own retries pause for seconds after throttling, which would hide that cause behind our deadline.
  return new KMS({ ...(region ? { region } : {}), maxAttempts: 1 });
}

export async function openKms(
  family: Network["family"],
  { keyId, region }: KmsLocation,
  variables: Record<string, string>,
): Promise<Backend> {
  const { keySpec, ...algorithm } = CURVES[family];
  const kms = await createClient(region, variables);
  /** Signing names the key that gave the public key, so an alias that is repointed does not change the wallet. */
  let keyArn: string | undefined;

  return {
    concurrency: CONCURRENCY,
    async publicKey(abortSignal) {
      const key = await kms
        .getPublicKey({ KeyId: keyId }, { abortSignal })
        .catch(failing("kms:GetPublicKey"));
      if (!key.PublicKey) throw new SignerError("unreachable", "AWS KMS answered without a public key.");
      if (key.KeySpec !== keySpec) {
        throw new SignerError(
          "misconfigured",
          `the KMS key has the spec ${key.KeySpec}. Create one with ${keySpec}.`,
        );
      }
      if (key.KeyUsage !== "SIGN_VERIFY") throw new SignerError(...NOT_FOR_SIGNING);
      keyArn = key.KeyId;
      return pointOf(key.PublicKey);
    },
    async sign(Message, abortSignal) {
      if (Message.length > MAX_MESSAGE_BYTES) {
        throw new SignerError("misconfigured", `AWS KMS signs no message above ${MAX_MESSAGE_BYTES} bytes.`);
      }
      const input = { KeyId: keyArn ?? keyId, Message, ...algorithm };
      const { Signature } = await kms.sign(input, { abortSignal }).catch(failing("kms:Sign"));
      return Signature ?? new Uint8Array();
    },
    close: () => kms.destroy(),
  };
}
