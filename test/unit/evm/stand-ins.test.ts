import assert from "node:assert/strict";
import { test } from "node:test";
import { x402ExactPermit2ProxyABI, x402UptoPermit2ProxyABI } from "@x402/evm";
import { formatAbiItem } from "viem/utils";
import { compileStandIns, hashStandIns } from "../../../scripts/compile-stand-ins.js";
import { SOURCE_HASH } from "../../../src/devnet/evm/stand-ins/bytecode.js";
import { channelsAbi } from "../../support/evm/channel-contract.js";

const compiled = compileStandIns("abi");
const signatures = (abi, names = /./) =>
  abi
    .filter(({ name }) => names.test(name ?? ""))
    .map((item) => formatAbiItem(item))
    .sort();

test("the shipped stand-ins were compiled from today's source", () => {
  assert.equal(SOURCE_HASH, hashStandIns(), "Run node scripts/compile-stand-ins.js");
});

test("the stand-in proxies have the official functions and events", () => {
  const settling = (abi) => signatures(abi, /^settle/i);
  assert.deepEqual(settling(compiled.ExactProxy.abi), settling(x402ExactPermit2ProxyABI));
  assert.deepEqual(settling(compiled.UptoProxy.abi), settling(x402UptoPermit2ProxyABI));
});

test("the stand-in for channels has every function and event that tests use", () => {
  const offered = signatures(compiled.Channels.abi);
  assert.deepEqual(
    signatures(channelsAbi).filter((signature) => !offered.includes(signature)),
    [],
  );
});
