import assert from "node:assert/strict";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after } from "node:test";
import { Keypair } from "@solana/web3.js";
import bs58 from "bs58";
import { generatePrivateKey, privateKeyToAddress } from "viem/accounts";
import { loadConfig } from "../../src/config/load.js";
import { SetupError } from "../../src/protocol/errors.js";

export const evmWallets = [generatePrivateKey(), generatePrivateKey()].map((key) => ({
  key,
  address: privateKeyToAddress(key),
}));

export const solanaWallets = [Keypair.generate(), Keypair.generate()].map((pair) => ({
  key: bs58.encode(pair.secretKey),
  bytes: [...pair.secretKey],
  address: pair.publicKey.toBase58(),
}));

export const MINIMAL = {
  NETWORKS: "base-sepolia,solana-devnet",
  EVM_PRIVATE_KEYS: evmWallets[0].key,
  SOLANA_PRIVATE_KEYS: solanaWallets[0].key,
};

export function load(settings = {}, role = "all") {
  return loadConfig({ ...MINIMAL, ...settings }, { role });
}

/** The message of the SetupError that these settings give. */
export function complaint(settings, role = "all") {
  try {
    load(settings, role);
  } catch (error) {
    if (error instanceof SetupError) return error.message;
    throw error;
  }
  assert.fail(`accepted ${JSON.stringify(settings)}`);
}

const root = mkdtempSync(join(tmpdir(), "tollkeeper config "));
after(() => rmSync(root, { recursive: true }));

/** A new folder with these files. Content that is not text or bytes is written as JSON. */
export function folderWith(files) {
  const folder = mkdtempSync(join(root, "case"));
  for (const [name, content] of Object.entries(files)) {
    const raw = typeof content === "string" || Buffer.isBuffer(content);
    writeFileSync(join(folder, name), raw ? content : JSON.stringify(content));
  }
  return folder;
}

export function fileWith(content) {
  return join(folderWith({ file: content }), "file");
}

/** The same text, as various editors save it. */
export function savedForms(text) {
  const windows = text.replaceAll("\n", "\r\n");
  const utf16 = [`\uFEFF${windows}`, text].map((form) => Buffer.from(form, "utf16le"));
  const swapped = utf16.map((bytes) => Buffer.from(bytes).swap16());
  return [text, `\uFEFF${windows}`, text.replaceAll("\n", "\r"), `\n  ${text} \n\n`, ...utf16, ...swapped];
}
