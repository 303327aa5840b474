import { createHash, randomUUID } from "node:crypto";
import { mkdir, readdir, readFile, rename, writeFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { type Abi, type Address, encodeFunctionData, type Hex, parseAbiItem } from "viem";
import { type AnvilClient, sendAs } from "../../../src/devnet/evm/index.js";
import { newEvmAccount } from "./payment.js";

type Name = "Token" | "Wallet";
type Compiled = Record<Name, { abi: Abi; evm: { deployedBytecode: { object: string } } }>;

const SOURCES = new URL("../../contracts/", import.meta.url);
const CACHE = new URL("../../../node_modules/.cache/tollkeeper/", import.meta.url);
const require = createRequire(import.meta.url);

async function compile(): Promise<Compiled> {
  const sources: Record<string, { content: string }> = {};
  for (const file of await readdir(SOURCES))
    sources[file] = { content: await readFile(new URL(file, SOURCES), "utf8") };
  const outputSelection = { "*": { "*": ["abi", "evm.deployedBytecode.object"] } };
  const settings = { evmVersion: "cancun", viaIR: true, optimizer: { enabled: true }, outputSelection };
  const input = JSON.stringify({ language: "Solidity", sources, settings });
  const hash = createHash("sha256").update(input + require("solc/package.json").version);
  const cached = new URL(`${hash.digest("hex")}.json`, CACHE);
  const known = await readFile(cached, "utf8").catch(() => undefined);
  if (known) return JSON.parse(known);

  const { errors = [], contracts } = JSON.parse(require("solc").compile(input));
  const failure = errors.find(({ severity }) => severity === "error");
  if (failure) throw new Error(failure.formattedMessage);
  const compiled = Object.assign({}, ...Object.values(contracts));
  // Test files run side by side, and none may read half a file.
  const draft = new URL(randomUUID(), CACHE);
  await mkdir(CACHE, { recursive: true });
  await writeFile(draft, JSON.stringify(compiled));
  await rename(draft, cached);
  return compiled;
}

let compiling: Promise<Compiled> | undefined;

/** One of test/contracts. */
async function contract(name: Name) {
  compiling ??= compile();
  const { abi, evm } = (await compiling)[name];
  return { abi, code: `0x${evm.deployedBytecode.object}` as Hex };
}

export async function install(client: AnvilClient, name: Name, address = newEvmAccount().address) {
  await client.setCode({ address, bytecode: (await contract(name)).code });
  return address;
}

/** Calls a function such as `mint(address, uint256)`, by default as a stranger, and has it mined. */
export function transact(
  client: AnvilClient,
  to: Address,
  signature: string,
  args: unknown[],
  from = newEvmAccount().address,
) {
  return sendAs(client, from, to, encodeFunctionData({ abi: [parseAbiItem(`function ${signature}`)], args }));
}

export const packageFile = (path: string) =>
  readFile(new URL(`../../../node_modules/${path}`, import.meta.url), "utf8");
