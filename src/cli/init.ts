import { generateKeyPairSync, randomBytes } from "node:crypto";
import { lstatSync, writeFileSync } from "node:fs";
import { createInterface } from "node:readline";
import bs58 from "bs58";
import type { Command } from "commander";
import { type Catalogue, loadCatalogue, networksOf } from "../config/chain-files.js";
import { parseEnvFile } from "../config/env-file.js";
import { evmKeys, type KeyPair } from "../config/private-keys.js";
import { createProblems } from "../config/problems.js";
import { createReader, networkVariables } from "../config/reader.js";
import { findNetwork } from "../config/select-networks.js";
import { listOf, unquote } from "../config/values.js";
import { SetupError } from "../protocol/errors.js";
import type { Network } from "../protocol/network.js";
import { example, printTable } from "./operate.js";

interface NewWallet {
  setting: string;
  value: string;
  /** Unknown for remote signers, since init calls nothing. */
  address?: string;
}

const DEFAULT_NETWORKS = "base-sepolia,solana-devnet";
const EXISTS =
  ".env already exists, and init never overwrites one: it may hold the keys of funded wallets. Edit it, or run init in another folder.";

export function registerInit(program: Command): void {
  program
    .command("init")
    .description("generate hot wallets and an admin token into a new .env")
    .option("--networks <names>", "comma-separated; without it, init asks")
    .addHelpText("after", example("init --networks base-sepolia,solana-devnet"))
    .action(async ({ networks: given }: { networks?: string }) => {
      if (lstatSync(".env", { throwIfNoEntry: false })) throw new SetupError(EXISTS);
      const problems = createProblems();
      const catalogue = loadCatalogue(createReader(process.env, problems).get("CHAINS_DIR"), problems);
      problems.throwIfAny();
      const networks = given === undefined ? await ask(catalogue) : choose(catalogue, given, "--networks");

      const wallets = new Map<Network["family"], NewWallet>();
      if (networks.some(({ family }) => family === "evm"))
        wallets.set("evm", remoteWallet("EVM_SIGNERS") ?? (await newEvmWallet()));
      if (networks.some(({ family }) => family === "solana"))
        wallets.set("solana", remoteWallet("SOLANA_SIGNERS") ?? newSolanaWallet());
      const text = envText(networks, [...wallets.values()]);
      save(text);
      advise(networks, wallets, text);
    });
}

function choose(catalogue: Catalogue, answer: string, subject: string): Network[] {
  const problems = createProblems();
  const entries = problems.attempt(subject, () => listOf(String)(unquote(answer))) ?? [];
  const found = entries.map((entry) => problems.attempt(subject, () => findNetwork(catalogue, entry)));
  problems.throwIfAny();
  return [...new Set(found)].filter((network) => network !== undefined);
}

/** A person is asked again after a mistake. A pipe has one answer. */
async function ask(catalogue: Catalogue): Promise<Network[]> {
  const { isTTY } = process.stdin;
  const lines = createInterface({ input: process.stdin, output: isTTY ? process.stdout : undefined });
  if (isTTY) {
    const all = networksOf(catalogue);
    const names = (testnet: boolean): string =>
      all.flatMap((network) => (network.testnet === testnet ? network.name : [])).join(", ");
    console.log(`Testnets: ${names(true)}\nMainnets: ${names(false)}\n`);
  }
  lines.setPrompt(`Networks to serve [${DEFAULT_NETWORKS}]: `);
  lines.prompt();
  try {
    for await (const line of lines) {
      // Names are ASCII, so this is all that UTF-16 adds to them.
      const answer = line.replaceAll("\0", "").replaceAll("\uFFFD", "").trim();
      try {
        return choose(catalogue, answer || DEFAULT_NETWORKS, "Networks");
      } catch (error) {
        if (!isTTY || !(error instanceof SetupError)) throw error;
        console.log(error.message);
        lines.prompt();
      }
    }
  } finally {
    lines.close();
  }
  throw new SetupError(`No networks were given. Run "tollkeeper init --networks ${DEFAULT_NETWORKS}".`);
}

/** Whoever has set signers in the shell wants no private key beside them. */
function remoteWallet(setting: "EVM_SIGNERS" | "SOLANA_SIGNERS"): NewWallet | undefined {
  const problems = createProblems();
  const signers = createReader(process.env, problems).get(setting);
  problems.throwIfAny();
  return signers && { setting, value: unquote(process.env[setting] ?? "").replace(/\s*\n\s*/g, ",") };
}

async function newEvmWallet(): Promise<NewWallet> {
  const { checksummed } = await import("../evm/crypto.js");
  const key = `0x${randomBytes(32).toString("hex")}`;
  return {
    setting: "EVM_PRIVATE_KEYS",
    value: key,
    address: checksummed((evmKeys(key)[0] as KeyPair).address),
  };
}

function newSolanaWallet(): NewWallet {
  const { privateKey, publicKey } = generateKeyPairSync("ed25519", {
    privateKeyEncoding: { format: "der", type: "pkcs8" },
    publicKeyEncoding: { format: "der", type: "spki" },
  });
  const [seed, point] = [privateKey.subarray(-32), publicKey.subarray(-32)];
  const key = bs58.encode(Buffer.concat([seed, point]));
  return { setting: "SOLANA_PRIVATE_KEYS", value: key, address: bs58.encode(point) };
}

const rpcVariable = ({ name }: Network): string | undefined => networkVariables("RPC_URL", [name])[0];

function envText(networks: Network[], wallets: NewWallet[]): string {
  return `# This file holds private keys. Keep it out of version control, and keep a copy somewhere safe.
NETWORKS=${networks.map(({ name }) => name).join(",")}

${wallets.map(({ setting, value, address = "is in a remote signer." }) => `# The hot wallet ${address}\n${setting}=${value}`).join("\n")}
# For keys in AWS KMS or an HSM, set EVM_SIGNERS and SOLANA_SIGNERS in place of the private keys.

# Signs in to the console and the operator API.
ADMIN_TOKEN=${randomBytes(24).toString("hex")}

# Empty: the network's public RPC, which is rate-limited. Further URLs, comma-separated, are fallbacks.
${networks.map((network) => `${rpcVariable(network)}=`).join("\n")}

# Empty: an embedded Postgres under ./.tollkeeper.
DATABASE_URL=

# Recipients that callers without an API key may pay on mainnets.
ALLOWED_PAY_TO=
`;
}

/** On disk before any address is shown, so that nobody funds a wallet whose key a power cut could lose. */
function save(text: string): void {
  try {
    writeFileSync(".env", text, { flag: "wx", mode: 0o600, flush: true });
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new SetupError(
      code === "EEXIST" ? EXISTS : `Cannot write .env (${code}). Run init in a folder that you can write to.`,
    );
  }
}

function advise(networks: Network[], wallets: Map<Network["family"], NewWallet>, text: string): void {
  console.log("Wrote .env, which only you can read. It holds the only copy of the keys: back it up.\n");
  console.log("Fund these wallets. They pay only fees.\n");
  printTable(
    ["NETWORK", "SEND", "TO"],
    networks.map(({ name, family, testnet, currency }) => [
      name,
      testnet ? `test ${currency.symbol}, from a faucet` : currency.symbol,
      wallets.get(family)?.address ?? 'the address that "tollkeeper wallets" shows',
    ]),
  );
  const written = Object.entries(parseEnvFile(text)).flatMap(([name, value]) => (value ? name : []));
  const steps = [
    ...written
      .filter((name) => name in process.env)
      .map((name) => `Unset ${name} in this shell, where it hides the one in .env.`),
    ...networks
      .filter(({ rpcUrls, testnet }) => rpcUrls.length === 0 || !testnet)
      .map((network) => `Set ${rpcVariable(network)} in .env to an RPC of your own.`),
    ...(networks.every(({ testnet }) => testnet)
      ? []
      : [
          'Let sellers use mainnets: set ALLOWED_PAY_TO, or run "tollkeeper keys create --seller NAME --live".',
        ]),
    "tollkeeper doctor",
    "tollkeeper serve",
  ];
  console.log(`\nThen:\n${steps.map((step, index) => `  ${index + 1}. ${step}`).join("\n")}`);
}
