// A SoftHSM token in a temporary folder, whose keys are made with the commands that the manual gives.
import { execFile } from "node:child_process";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import bs58 from "bs58";
import { publicKeyToAddress } from "viem/accounts";

export const SOFTHSM = "/usr/lib/softhsm/libsofthsm2.so";
export const PIN = "pin-73914-ü";

const TOOLS = fileURLToPath(new URL("../../tools/pkcs11/node_modules", import.meta.url));
const KEY_TYPES = { evm: "EC:secp256k1", solana: "EC:edwards25519", p256: "EC:prime256v1" };

export async function startSoftHsm() {
  const dir = await mkdtemp(join(tmpdir(), "tollkeeper-hsm-"));
  const env = { SOFTHSM2_CONF: join(dir, "softhsm2.conf"), NODE_PATH: TOOLS, STRICT_TOKEN_DIR: dir };
  const run = async (command: string, ...args: string[]) =>
    (await promisify(execFile)(command, args, { env: { PATH: process.env.PATH, ...env } })).stdout;
  const pinFile = join(dir, "pin");
  await mkdir(join(dir, "tokens"));
  await writeFile(env.SOFTHSM2_CONF, `directories.tokendir = ${join(dir, "tokens")}\n`);
  await writeFile(pinFile, `${PIN}\n`);
  const made = await run(
    "softhsm2-util",
    "--init-token",
    "--free",
    "--label",
    "hot keys",
    "--pin",
    PIN,
    "--so-pin",
    "officer",
  );
  let lastId = 0;

  const uri = (path: string, { module = SOFTHSM, pin = pinFile } = {}) =>
    `pkcs11:${path}?module-path=${module}&pin-source=${pin}`;

  return {
    dir,
    env,
    uri,
    slotId: /slot (\d+)\s*$/.exec(made)?.[1],
    /** The address is worked out from what pkcs11-tool prints. Ids count up from 1. */
    async addKey(type: keyof typeof KEY_TYPES, label: string) {
      const id = (++lastId).toString(16).padStart(2, "0");
      const token = ["--module", SOFTHSM, "--token-label", "hot keys", "--login", "--pin", PIN];
      const printed = await run(
        "pkcs11-tool",
        ...token,
        "--keypairgen",
        "--key-type",
        KEY_TYPES[type],
        "--label",
        label,
        "--id",
        id,
      );
      const point = /EC_POINT:\s+([\da-f]+)/.exec(printed)?.[1] as string;
      const address =
        type === "solana"
          ? bs58.encode(Buffer.from(point.slice(-64), "hex"))
          : publicKeyToAddress(`0x${point.slice(-130)}`);
      return { address, uri: uri(`token=hot%20keys;object=${label}`) };
    },
    /** Compiles strict-token.cpp, and gives the library's path. */
    async strictModule() {
      const source = fileURLToPath(new URL("strict-token.cpp", import.meta.url));
      const library = join(dir, "strict-token.so");
      const flags = [
        "-std=c++17",
        "-shared",
        "-fPIC",
        `-DSOFTHSM="${SOFTHSM}"`,
        `-I${TOOLS}/pkcs11js/includes`,
      ];
      await run("g++", ...flags, source, "-o", library, "-ldl");
      return library;
    },
    close: () => rm(dir, { recursive: true, force: true }),
  };
}
