// A stand-in for AWS KMS on loopback: GetPublicKey and Sign over the JSON 1.1 protocol, after the API reference.
// It checks which access key and region a request is signed for, but not the request's signature.
import { createHash, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { devNull } from "node:os";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { createKey, type Family } from "./keys.js";

export interface KmsBehaviour {
  delayMs?: number;
  /**
   * `stall` never answers, `away` drops the connection, `deny` refuses Sign alone, and `garbage` gives a
   * well-formed signature of something else.
   */
  fault?: "throttle" | "stall" | "away" | "internal" | "deny" | "disabled" | "garbage";
  /** The fault ends after this many requests. */
  times?: number;
  /** Unset: `s` is high half of the time. */
  highS?: boolean;
  /** Ed25519 signatures differ each time, as ECDSA signatures always do. */
  varied?: boolean;
}

const ACCESS_KEY = "AKIDTOLLKEEPERTEST";
const REGION = "eu-west-1";
const SPECS = {
  evm: { spec: "ECC_SECG_P256K1", algorithms: ["ECDSA_SHA_256"] },
  solana: { spec: "ECC_NIST_EDWARDS25519", algorithms: ["ED25519_SHA_512", "ED25519_PH_SHA_512"] },
};

type Answer = [status: number, body: object];
const refusal = (type: string, status = 400): Answer => [
  status,
  { __type: type, message: `${type} of the stand-in` },
];

export async function startKms() {
  type Key = ReturnType<typeof createKey> & {
    family: Family;
    arn: string;
    region: string;
    own: KmsBehaviour;
  };
  const keys = new Map<string, Key>();
  const shared: KmsBehaviour = {};
  const counts = { requests: 0, signed: 0, open: 0 };

  function sign(key: Key, input: Record<string, string>, behaviour: KmsBehaviour): Answer {
    const { SigningAlgorithm, MessageType = "RAW" } = input;
    let message = Buffer.from(input.Message ?? "", "base64");
    if (behaviour.fault === "deny") return refusal("AccessDeniedException");
    if (message.length < 1 || message.length > 4096) return refusal("ValidationException");
    // The prehashed variant of Ed25519 is left out: no chain accepts its signatures.
    if (SigningAlgorithm !== SPECS[key.family].algorithms[0]) return refusal("InvalidKeyUsageException");
    if (MessageType === "DIGEST" && (key.family === "solana" || message.length !== 32))
      return refusal("ValidationException");
    if ((key.family === "evm" && MessageType === "RAW") || behaviour.fault === "garbage") {
      message = createHash("sha256").update(message).digest();
    }
    counts.signed++;
    return [
      200,
      { KeyId: key.arn, SigningAlgorithm, Signature: key.sign(message, behaviour).toString("base64") },
    ];
  }

  async function answer(request: IncomingMessage): Promise<Answer | "stall" | "away"> {
    const input = (await json(request)) as Record<string, string>;
    const key = keys.get(input.KeyId);
    const behaviour = { ...shared, ...key?.own };
    const source = key?.own.fault ? key.own : shared;
    if (source.times && --source.times === 0) Object.assign(source, { fault: undefined, times: undefined });
    if (behaviour.delayMs) await sleep(behaviour.delayMs);

    const { fault } = behaviour;
    if (fault === "stall" || fault === "away") return fault;
    const [, accessKey, region] =
      /Credential=(\w+)\/\d{8}\/([\w-]+)\/kms\//.exec(request.headers.authorization ?? "") ?? [];
    if (accessKey !== ACCESS_KEY) return refusal("UnrecognizedClientException");
    if (fault === "throttle") return refusal("ThrottlingException");
    if (fault === "internal") return refusal("KMSInternalException", 500);
    if (!key || key.region !== region) return refusal("NotFoundException");
    if (fault === "disabled") return refusal("DisabledException");
    const target = request.headers["x-amz-target"];
    if (target === "TrentService.Sign") return sign(key, input, behaviour);
    if (target !== "TrentService.GetPublicKey") return refusal("UnknownOperationException");
    const { spec, algorithms } = SPECS[key.family];
    const PublicKey = key.spki.toString("base64");
    return [
      200,
      { KeyId: key.arn, KeySpec: spec, KeyUsage: "SIGN_VERIFY", SigningAlgorithms: algorithms, PublicKey },
    ];
  }

  const server = createServer({ keepAliveTimeout: 60_000 }, async (request, response) => {
    counts.requests++;
    counts.open++;
    response.once("close", () => counts.open--);
    const result = await answer(request).catch(() => "away" as const);
    if (result === "away") request.socket.destroy();
    else if (result !== "stall") {
      response
        .writeHead(result[0], { "content-type": "application/x-amz-json-1.1" })
        .end(JSON.stringify(result[1]));
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");

  return {
    /** For a process that has no other AWS or proxy variable. With these, the SDK reads no file and asks no other host. */
    env: {
      AWS_ENDPOINT_URL: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
      AWS_REGION: REGION,
      AWS_ACCESS_KEY_ID: ACCESS_KEY,
      AWS_SECRET_ACCESS_KEY: "secret-of-the-stand-in",
      AWS_EC2_METADATA_DISABLED: "true",
      AWS_CONFIG_FILE: devNull,
      AWS_SHARED_CREDENTIALS_FILE: devNull,
    },
    counts,
    /** How many signatures it has given. */
    get signed() {
      return counts.signed;
    },
    /** An EVM `address` is checksummed. */
    addKey(family: Family, privateKey?: string, region = REGION) {
      const id = randomUUID();
      const key = {
        ...createKey(family, privateKey),
        family,
        region,
        own: {},
        arn: `arn:aws:kms:${region}:111122223333:key/${id}`,
      };
      keys.set(id, key).set(key.arn, key);
      return { id, arn: key.arn, uri: `awskms:${id}`, address: key.address };
    },
    /** Creates `alias/<name>`, or repoints it. */
    alias(name: string, keyId: string) {
      keys.set(`alias/${name}`, keys.get(keyId) as Key);
      return `awskms:alias/${name}`;
    },
    /** Changes what is given, for one key or for all. A key's own behaviour comes first, and `undefined` clears. */
    set(change: KmsBehaviour, keyId?: string) {
      const target: Record<string, unknown> = keyId ? (keys.get(keyId) as Key).own : shared;
      for (const [name, value] of Object.entries(change)) {
        if (value === undefined) delete target[name];
        else target[name] = value;
      }
    },
    async close() {
      server.closeAllConnections();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}
