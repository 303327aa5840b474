import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { parseGwei } from "viem";
import { complaint, folderWith, load, savedForms, solanaWallets } from "../../support/config.js";

const manual = readFileSync(new URL("../../../docs/reference/networks.md", import.meta.url), "utf8");
const [OVERRIDE, MY_CHAIN] = [...manual.matchAll(/```json\n(.*?)```/gs)].map((match) => JSON.parse(match[1]));
const [TOKEN] = MY_CHAIN.assets;

const myChain = (content) => ({
  NETWORKS: "my-chain",
  RPC_URL_MY_CHAIN: "http://localhost:1",
  CHAINS_DIR: folderWith({ "my-chain.json": content }),
});

test("networks are chosen by name, alias or id, in order and once each", () => {
  const { networks } = load({ NETWORKS: "Solana-Mainnet, eip155:8453 BASE_SEPOLIA,base,solana" });
  assert.deepEqual(
    networks.map((network) => network.name),
    ["solana", "base", "base-sepolia"],
  );
});

test("a missing or unknown network is named, with the choices", () => {
  assert.match(complaint({ NETWORKS: "" }), /^NETWORKS: is not set/);
  assert.match(
    complaint({ NETWORKS: "base-sepola" }),
    /"base-sepola" is not a known network.* base-sepolia,/,
  );
});

test("a network's settings replace its file's values, and touch no other network", () => {
  const NETWORKS = "base,base-sepolia,solana";
  const [base, sepolia, solana] = load({
    NETWORKS,
    RPC_URL_BASE_SEPOLIA: "http://localhost:1/Key, http://localhost:2",
    RPC_URL_SOLANA_MAINNET: "http://localhost:3",
    CONFIRMATIONS_BASE_SEPOLIA: "3",
    MAX_FEE_GWEI_BASE_SEPOLIA: "0.07",
    ERC6492_FACTORIES_BASE_SEPOLIA: TOKEN.address,
  }).networks;
  assert.deepEqual(
    [sepolia.rpcUrls, sepolia.confirmations, sepolia.fees.maxFeePerGas, sepolia.factories],
    [["http://localhost:1/Key", "http://localhost:2"], 3, 70_000_000n, [TOKEN.address.toLowerCase()]],
  );
  assert.deepEqual(solana.rpcUrls, ["http://localhost:3"]);
  assert.deepEqual(base, load({ NETWORKS }).networks[0]);
});

test("a network's setting that could not take effect is refused", () => {
  assert.match(complaint({ RPC_URL_BASE_SEPOLA: "http://localhost" }), /rename it to RPC_URL_BASE_SEPOLIA/);
  assert.match(complaint({ RPC_URL: "http://localhost" }), /rename it to RPC_URL_BASE_SEPOLIA/);
  assert.match(complaint({ CONFIRMATIONS_SOLANA_DEVNET: "2" }), /EVM networks only/);
  assert.match(
    complaint({ NETWORKS: "polygon", MAX_FEE_GWEI_POLYGON: "20" }),
    /above the least tip, 25 gwei/,
  );
});

test("another tool's RPC variable, or an unused network's, does no harm", () => {
  const own = { NETWORKS: "base", RPC_URL_BASE: "http://localhost:1" };
  assert.deepEqual(load({ ...own, RPC_URL_MAINNET: "x" }), load(own));
  assert.deepEqual(load({ RPC_URL_POLYGON: "x" }), load());
});

test("smart wallets on Solana are off, the known programs, or a list", () => {
  const programs = (text) => load({ SOLANA_SMART_WALLETS: text }).networks[1].smartWalletPrograms;
  assert.deepEqual([programs(""), programs("false")], [[], []]);
  assert.ok(programs("true").includes("SQDS4ep65T869zMMBKyuUq6aD6EgTu8psMjkvj52pCf"));
  assert.deepEqual(programs(solanaWallets[0].address), [solanaWallets[0].address]);
  assert.match(complaint({ SOLANA_SMART_WALLETS: "squads" }), /true, false or a comma-separated list/);
});

test("the manual's new network loads with the defaults, however its file was saved", () => {
  for (const saved of savedForms(JSON.stringify(MY_CHAIN, null, 2))) {
    assert.deepEqual(load(myChain(saved)).networks[0], {
      ...MY_CHAIN,
      family: "evm",
      name: "my-chain",
      chainId: 31337,
      aliases: [],
      rpcUrls: ["http://localhost:1"],
      rpcRate: undefined,
      batchWindowMs: undefined,
      assets: [
        { ...TOKEN, address: TOKEN.address.toLowerCase(), minAmount: 100n, eip3009: true, eip2612: false },
      ],
      confirmations: 1,
      waitForFinality: false,
      finalityDepth: 900,
      expiryMarginSeconds: 6,
      factories: [],
      fees: {
        eip1559: true,
        minTip: 0n,
        maxFeePerGas: parseGwei("100"),
        billsGasLimit: false,
        l1DataInGas: false,
      },
      limits: {
        batchSize: 100,
        inFlight: 64,
        gasPerPayment: 1e6,
        gasPerTransaction: 15e6,
        feePerTransaction: 10n ** 18n,
        logRange: 500,
      },
    });
  }
  assert.equal(load({ NETWORKS: "ethereum" }).networks[0].expiryMarginSeconds, 24);
  assert.deepEqual(load().networks[1].limits, { maxFee: 150_000n, signers: 4 });
  assert.match(complaint({ ...myChain(MY_CHAIN), RPC_URL_MY_CHAIN: "" }), /RPC_URL_MY_CHAIN: is not set/);
});

test("an override merges objects and replaces arrays", () => {
  const [shipped] = load({ NETWORKS: "monad" }).networks;
  const CHAINS_DIR = folderWith({
    "Monad.JSON": { ...OVERRIDE, rpcUrls: ["http://localhost:1"], fees: { minTipGwei: 1e-9 } },
    "notes.txt": "not a chain",
    "._monad.json": "not JSON",
  });
  assert.deepEqual(load({ NETWORKS: "monad", CHAINS_DIR }).networks[0], {
    ...shipped,
    rpcUrls: ["http://localhost:1"],
    confirmations: 3,
    fees: { ...shipped.fees, minTip: 1n },
    limits: { ...shipped.limits, batchSize: 50 },
  });
});

test("a bad chain file is named with its field and the fix", () => {
  const cases = [
    [{ confirmation: 2 }, /has no field "confirmation"; it takes .*confirmations/],
    [{ fees: { maxFee: 2 } }, /fees has no field "maxFee"; it takes .*maxFeeGwei/],
    [{ id: undefined }, /id must be a CAIP-2 id/],
    [{ id: "eip155:0x1" }, /id must be eip155: and the decimal chain id/],
    [{ testnet: undefined }, /testnet is missing/],
    [{ testnet: "false" }, /testnet must be true or false/],
    [{ blockTimeMs: "1000" }, /blockTimeMs must be a whole number/],
    [{ blockTimeMs: 0 }, /blockTimeMs must be at least 1/],
    [{ assets: [] }, /assets must list at least one/],
    [{ assets: [TOKEN, TOKEN] }, /assets lists an address twice/],
    [{ assets: [{ ...TOKEN, address: "0x12" }] }, /assets\[0\].address must be an EVM address/],
    [{ assets: [{ ...TOKEN, minAmount: "0" }] }, /minAmount must be a whole number above zero/],
    [{ assets: [{ ...TOKEN, minAmount: 0.001 }] }, /minAmount must be a whole number/],
    [{ assets: [{ ...TOKEN, minAmount: 1e18 }] }, /minAmount must be .*in quotes/],
    [{ assets: [{ ...TOKEN, domain: undefined }] }, /domain is missing/],
    [{ fees: { minTipGwei: 200 } }, /maxFeeGwei must be above/],
    [{ limits: { gasPerTransaction: 1000 } }, /gasPerPayment must not be above/],
  ];
  for (const [change, flaw] of cases) {
    const message = complaint(myChain({ ...MY_CHAIN, ...change }));
    assert.match(message, new RegExp(`^[^\\n]*my-chain.json: [^\\n]*${flaw.source}[^\\n]*$`));
  }
  const CHAINS_DIR = folderWith({ "solana.json": { genesisHash: solanaWallets[0].address } });
  assert.match(complaint({ CHAINS_DIR }), /id must be solana: and the first 32 characters/);
});

test("a file that is not JSON is named without its text", () => {
  assert.match(complaint(myChain('{\n"testnet": true,\n}')), /my-chain.json: is not valid JSON at line 3/);
  assert.doesNotMatch(complaint(myChain('{"rpcUrls": [secret]}')), /secret/);
  assert.match(complaint(myChain("[]")), /must hold one JSON object/);
  assert.match(
    complaint({ CHAINS_DIR: "no/such/folder" }),
    /^CHAINS_DIR: names a folder that does not exist/,
  );
});

test("two files for one chain may exist, but not be served together", () => {
  const fork = myChain({ ...MY_CHAIN, id: "eip155:8453" });
  assert.equal(load(fork).networks[0].name, "my-chain");
  assert.match(complaint({ ...fork, NETWORKS: "eip155:8453" }), /could be base or my-chain/);
  assert.match(complaint({ ...fork, NETWORKS: "base,my-chain" }), /are both eip155:8453/);
});

test("a rate applies to any network, and a batch window to EVM networks within the time that a caller waits", () => {
  assert.match(complaint({ RPC_RATE_SOLANA_DEVNET: "0" }), /RPC_RATE_SOLANA_DEVNET.*from 1 to/);
  assert.match(complaint({ BATCH_WINDOW_MS_SOLANA_DEVNET: "100" }), /EVM networks only/);
  assert.match(
    complaint({ BATCH_WINDOW_MS_BASE_SEPOLIA: "13000" }),
    /BATCH_WINDOW_MS_BASE_SEPOLIA.*at most 12500/,
  );
});
