import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { DEFAULT_ASSETS } from "@x402/evm";
import { EVM_NETWORK_CHAIN_ID_MAP } from "@x402/evm/v1";
import * as svm from "@x402/svm";
import { parseGwei } from "viem";
import * as viemChains from "viem/chains";
import { usdc } from "viem/tokens";
import { loadCatalogue } from "../../src/config/chain-files.js";
import { createProblems } from "../../src/config/problems.js";

const problems = createProblems();
const networks = [...loadCatalogue(undefined, problems).values()];
problems.throwIfAny();
const evm = networks.filter((network) => network.family === "evm");
const named = (name) => networks.find((network) => network.name === name);

test("the main networks ship, each with its testnet", () => {
  const pairs = {
    base: "base-sepolia",
    ethereum: "sepolia",
    polygon: "polygon-amoy",
    arbitrum: "arbitrum-sepolia",
    optimism: "optimism-sepolia",
    avalanche: "avalanche-fuji",
    monad: "monad-testnet",
    solana: "solana-devnet",
  };
  for (const [mainnet, testnet] of Object.entries(pairs)) {
    assert.deepEqual([named(mainnet).testnet, named(testnet).testnet], [false, true], mainnet);
  }
});

test("no id, name or alias belongs to two networks", () => {
  const labels = networks.flatMap((network) => [network.id, network.name, ...network.aliases]);
  assert.equal(new Set(labels).size, labels.length);
});

test("every default asset of the EVM SDK is listed as the SDK describes it", () => {
  for (const [id, defaults] of Object.entries(DEFAULT_ASSETS)) {
    const network = evm.find((candidate) => candidate.id === id);
    assert.ok(network, `${id} has no chain file`);
    const expected = defaults.map((asset) => {
      const eip3009 = asset.assetTransferMethod !== "permit2";
      const eip2612 = asset.supportsEip2612 === true || usdc.addresses[network.chainId] === asset.asset;
      const domain = eip3009 || eip2612 ? { name: asset.name, version: asset.version } : undefined;
      return [asset.asset.toLowerCase(), asset.symbol, asset.decimals, domain, eip3009, eip2612];
    });
    const actual = network.assets.map((a) => [
      a.address,
      a.symbol,
      a.decimals,
      a.domain,
      a.eip3009,
      a.eip2612,
    ]);
    assert.deepEqual(actual, expected, network.name);
  }
});

test("a network that the SDK has no asset for lists Circle's USDC", () => {
  const names = {};
  for (const network of evm.filter(({ id }) => !DEFAULT_ASSETS[id])) {
    const [asset] = network.assets;
    assert.deepEqual(
      [asset.address, asset.decimals, asset.domain.version, asset.eip3009, asset.eip2612],
      [usdc.addresses[network.chainId].toLowerCase(), usdc.decimals, "2", true, true],
    );
    names[network.name] = asset.domain.name;
  }
  assert.deepEqual(names, {
    "avalanche-fuji": "USD Coin",
    "monad-testnet": "USDC",
    optimism: "USD Coin",
    "optimism-sepolia": "USDC",
    "polygon-amoy": "USDC",
    sepolia: "USDC",
  });
});

test("a network has its x402 v1 name where there is one", () => {
  for (const [name, chainId] of Object.entries(EVM_NETWORK_CHAIN_ID_MAP)) {
    assert.equal(evm.find((network) => network.chainId === chainId)?.name, named(name) && name);
  }
  assert.equal(named("solana").id, svm.V1_TO_V2_NETWORK_MAP.solana);
  assert.equal(named("solana-devnet").id, svm.V1_TO_V2_NETWORK_MAP["solana-devnet"]);
  assert.ok(named("solana").aliases.includes("solana-mainnet"));
});

test("EVM networks agree with viem's chain data", () => {
  for (const network of evm) {
    const chain = Object.values(viemChains).find((candidate) => candidate.id === network.chainId);
    const { testnet, rpcUrls, explorer, currency, blockTimeMs } = network;
    assert.deepEqual(
      { testnet, rpcUrls, explorer, currency, blockTimeMs },
      {
        testnet: chain.testnet === true,
        rpcUrls: chain.rpcUrls.default.http,
        explorer: `${chain.blockExplorers.default.url.replace(/\/$/, "")}/tx/{hash}`,
        currency: { symbol: chain.nativeCurrency.symbol, decimals: chain.nativeCurrency.decimals },
        blockTimeMs: chain.blockTime ?? blockTimeMs,
      },
    );
  }
});

test("Solana networks agree with the Solana SDK", () => {
  for (const [name, rpcUrl] of [
    ["solana", svm.MAINNET_RPC_URL],
    ["solana-devnet", svm.DEVNET_RPC_URL],
  ]) {
    const network = named(name);
    assert.deepEqual(network.rpcUrls, [rpcUrl]);
    assert.deepEqual(
      network.assets.map((asset) => [asset.address, asset.symbol, asset.decimals]),
      svm.DEFAULT_ASSETS[network.id]
        .filter((asset) => asset.tokenProgram === svm.TOKEN_PROGRAM_ADDRESS)
        .map((asset) => [asset.asset, asset.symbol, asset.decimals]),
    );
  }
});

test("every asset takes a payment of $0.001 and none of zero", () => {
  for (const asset of networks.flatMap((network) => network.assets)) {
    assert.ok(asset.minAmount > 0n && asset.minAmount <= 10n ** BigInt(asset.decimals - 3), asset.address);
  }
});

test("fee quirks are set on the chains that have them, and on no other", () => {
  const where = (has) => evm.flatMap((network) => (has(network.fees) ? [network.name] : [])).sort();
  const expected = [
    [(fees) => fees.billsGasLimit, ["monad", "monad-testnet"]],
    [(fees) => fees.minTip === parseGwei("25"), ["polygon", "polygon-amoy"]],
    [(fees) => fees.l1DataInGas, ["arbitrum", "arbitrum-sepolia", "hpp", "hpp-sepolia"]],
    [(fees) => !fees.eip1559, ["igra", "radius", "radius-testnet", "xdc", "xdc-testnet"]],
  ];
  for (const [has, names] of expected) assert.deepEqual(where(has), names);
});

test("the manual lists every network with its id and assets", () => {
  const manual = readFileSync(new URL("../../docs/networks.md", import.meta.url), "utf8");
  for (const { name, id, assets } of networks) {
    const row = `| \`${name}\` | \`${id}\` | ${assets.map((asset) => asset.symbol).join(", ")} |`;
    assert.ok(manual.replace(/ +/g, " ").includes(row), row);
  }
});
