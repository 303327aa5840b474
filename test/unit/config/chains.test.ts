import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { DEFAULT_ASSETS, x402ExactPermit2ProxyABI } from "@x402/evm";
import { EVM_NETWORK_CHAIN_ID_MAP } from "@x402/evm/v1";
import * as svm from "@x402/svm";
import {
  domainSeparator,
  encodeFunctionData,
  formatGwei,
  parseEther,
  parseGwei,
  size,
  zeroAddress,
} from "viem";
import * as viemChains from "viem/chains";
import { usdc } from "viem/tokens";
import { loadCatalogue } from "../../../src/config/chain-files.js";
import { createProblems } from "../../../src/config/problems.js";
import { aggregate } from "../../../src/evm/multicall.js";

const problems = createProblems();
const networks = [...loadCatalogue(undefined, problems).values()];
problems.throwIfAny();
const evm = networks.filter((network) => network.family === "evm");
const named = (name) => networks.find((network) => network.name === name);
const where = (has) => evm.flatMap((network) => (has(network) ? [network.name] : [])).sort();
const manual = readFileSync(new URL("../../../docs/reference/networks.md", import.meta.url), "utf8").replace(
  / +/g,
  " ",
);

// What each chain file and its testnet's were read against, and what that showed. Most sources date from April to
// September 2026. Fee caps are this project's choice: at least five times the lowest price. The limit on one
// transaction's fee is the client's default, or 100 coins where the client has none.
//
// - adi: ADI's docs; its server, as of 2025. The id, RPC and token agree. Calls get 10 million gas. Not confirmed:
//   the gas price and block time.
// - arbitrum: Arbitrum's docs; Nitro; Circle's address list. At least 0.02 gwei. One coin a transaction.
// - arc: arc-node 0.7.3 and its genesis; Circle's token source; Arc's fee docs; @x402/evm 2.29. From 20 gwei. 1000
//   USDC a transaction. Blocks are final at once. Each transfer is logged twice, and only the token's own log
//   counts as proof. Not confirmed: the default RPCs, which are viem's.
// - avalanche: AvalancheGo; the Helicon upgrade notes; Circle's address list. 100 AVAX a transaction, and no limit
//   since Helicon. At least half the gas limit is charged. Not confirmed: the lowest price, which validators set.
//   The block time. Fuji's domain is from the x402 v1 package.
// - base: Base's docs; Circle's address list. At least 0.005 gwei. Not confirmed: the client. Blocks of 200 ms,
//   which rest on viem and on Base's plan for the Denim upgrade.
// - celo: Celo's docs; celo-reth; the Superchain registry. One coin a transaction, as in reth. Not confirmed: the
//   lowest price, which was 25 gwei and is now a setting on chain.
// - ethereum: geth; reth; Circle's address list. One coin a transaction. Sepolia has Glamsterdam's gas rules, which
//   no field of the file describes. Not confirmed: the default RPCs, which are third parties'. Sepolia's domain is
//   from other projects.
// - flare: Flare's docs; go-flare and its release notes; Hyperlane's registry. At least 500 gwei since July 2026.
//   100 FLR a transaction. Logs of 30 blocks.
// - hpp: HPP's docs; Nitro. The ids, RPCs and tokens agree. Blocks are made only when there are transactions. Not
//   confirmed: the gas price.
// - igra: Igra's docs; its RPC provider's source; a published developer guide. At least 1000 gwei. No limit on a
//   transaction's fee. Not confirmed: the execution client. The price and the 21 KB are from the guide alone.
// - megaeth: MegaETH's docs. 0.001 gwei. 39,000 more gas a transaction, tenfold for calldata and logs, and 10,000
//   gas for each byte that a simulation returns. Not confirmed: the client.
// - mezo: mezod and its genesis; Mezo's docs, as of 2025. At least 0.024 gwei at genesis. Blocks of 10 million gas.
//   At least half the gas limit is charged. Not confirmed: the present price and the block time.
// - monad: monad-bft; Monad's RPC docs. At least 100 gwei. No limit in the RPC, but a wallet's fees over three
//   blocks must fit a reserve of 10 MON. Logs of 100 blocks.
// - optimism: The Superchain registry; Circle's address list. The ids, RPCs and block times agree. Not confirmed:
//   the client. The domains are from other projects.
// - polygon: Bor, as of 2025; PIP-86; Circle's address list. One coin a transaction. Not confirmed: the present
//   lowest tip. Blocks may now take 1.5 seconds. The default RPCs are a third party's. Amoy's domain is from the
//   x402 v1 package.
// - radius: Radius's docs and developer guide. A fixed price of about 1 gwei. Final at once. Logs of 1,000,000
//   block numbers. Not confirmed: the client, its gas limits, and whether a call may run creation code.
// - sei: Sei's docs; sei-chain. At least 50 gwei. No limit on a transaction's fee. Calls get 10 million gas, and a
//   new storage slot costs 72,000. The public mainnet RPC allows 10 calls a second. Not confirmed: whether unused
//   gas is refunded in full, which the docs do not promise.
// - solana: @x402/svm; public clients, for the genesis hashes; Solana's docs and Agave's feature gates, for the 200
//   ms slots and Alpenglow; Agave's rpc/src/rpc.rs; Lighthouse's source. The ids, RPCs and mints agree. Not
//   confirmed: the error for a rejected `confirmed`, which no cluster gives yet.
// - stable: Stable's docs. 1 gwei, and tips are ignored. The ids, RPCs and domain agree. Not confirmed: the client.
//   The token logs extra transfers for fractions of its smallest unit, and the docs do not say whether paying for
//   gas can put one in a receipt.
// - world: World's docs, as of 2025; the Superchain registry; Coinbase's SDK, for the names. The ids, RPCs, block
//   times and mainnet token agree. Not confirmed: the client and the gas price. The domains are from other
//   projects.
// - xdc: XDPoSChain and its pull requests; XDC's docs. 12.5 gwei, with 625 planned. One coin a transaction. Not
//   confirmed: when 625 gwei starts, and whether the one coin rises with it.

/** A lone Permit2 payment with its EIP-2612 permit, and room to spare. */
const LONE_GAS = 200_000n;
/** A hundred EIP-3009 payments in one transaction, roughly. */
const FULL_BATCH_GAS = 8_000_000n;

/** The lowest gas price in gwei, present or planned, by each chain's docs or client. */
const FLOORS = {
  arbitrum: "0.02",
  arc: "20",
  "arc-testnet": "20",
  base: "0.005",
  "base-sepolia": "0.005",
  celo: "25",
  flare: "500",
  igra: "1000",
  megaeth: "0.001",
  mezo: "0.024",
  monad: "100",
  "monad-testnet": "100",
  polygon: "25",
  radius: "0.986",
  sei: "50",
  stable: "1",
  xdc: "625",
  "xdc-testnet": "625",
};

test("the main networks ship, each with its testnet", () => {
  const pairs = {
    base: "base-sepolia",
    ethereum: "sepolia",
    polygon: "polygon-amoy",
    arbitrum: "arbitrum-sepolia",
    optimism: "optimism-sepolia",
    avalanche: "avalanche-fuji",
    monad: "monad-testnet",
    arc: "arc-testnet",
    world: "world-sepolia",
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
    arc: "USDC",
    "arc-testnet": "USDC",
    "avalanche-fuji": "USD Coin",
    "monad-testnet": "USDC",
    optimism: "USD Coin",
    "optimism-sepolia": "USDC",
    "polygon-amoy": "USDC",
    sepolia: "USDC",
    world: "USDC",
    "world-sepolia": "USDC",
  });
});

test("domains hash to the separators that others have read from the tokens", () => {
  for (const [name, separator] of [
    ["ethereum", "0x06c37168a7db5138defc7866392bb87a741f9b3d104deb5094588ce041cae335"],
    ["monad", "0xfe22123edc0dd4aeb912eb7948c5f0e531592c2053b3067612f427db342c93c6"],
    ["world", "0x936533d5f85622a8261854e20bb87f4e849dde486f429bc1fb66202b7cde09ec"],
  ]) {
    const { chainId, assets } = named(name);
    const domain = { ...assets[0].domain, chainId, verifyingContract: assets[0].address };
    assert.equal(domainSeparator({ domain }), separator, name);
  }
});

test("Arc and World Chain answer to the names that other x402 software gives them", () => {
  const idOf = (label) => networks.find(({ name, aliases }) => [name, ...aliases].includes(label))?.id;
  assert.deepEqual(
    ["arc", "arc-testnet", "world", "worldchain", "world-sepolia", "worldchain-sepolia"].map(idOf),
    [5042, 5042002, 480, 480, 4801, 4801].map((chainId) => `eip155:${chainId}`),
  );
});

test("where the gas coin is also the asset, it has 18 decimals as a coin and 6 as a token", () => {
  const shared = where(({ currency, assets }) => currency.symbol === assets[0].symbol);
  assert.deepEqual(shared, ["arc", "arc-testnet", "stable", "stable-testnet"]);
  for (const { currency, assets } of shared.map(named))
    assert.deepEqual([currency.decimals, assets[0].decimals], [18, 6]);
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
  const expected = [
    [(fees) => fees.billsGasLimit, ["monad", "monad-testnet"]],
    [(fees) => fees.minTip === parseGwei("25"), ["polygon", "polygon-amoy"]],
    [(fees) => fees.l1DataInGas, ["arbitrum", "arbitrum-sepolia", "hpp", "hpp-sepolia"]],
    [(fees) => !fees.eip1559, ["igra", "radius", "radius-testnet", "xdc", "xdc-testnet"]],
  ];
  for (const [has, names] of expected)
    assert.deepEqual(
      where(({ fees }) => has(fees)),
      names,
    );
});

test("every fee cap is at least five times the chain's lowest price, present or planned", () => {
  for (const [name, floor] of Object.entries(FLOORS))
    assert.ok(named(name).fees.maxFeePerGas >= 5n * parseGwei(floor), name);
});

test("RPCs take a lone payment at any price up to the fee cap", () => {
  assert.deepEqual(
    where(({ fees, limits }) => LONE_GAS * fees.maxFeePerGas > limits.feePerTransaction),
    [],
  );
});

test("the fee for one transaction is limited to one coin, unless the chain's client allows more", () => {
  const raised = evm.filter(({ limits }) => limits.feePerTransaction !== parseEther("1"));
  assert.deepEqual(Object.fromEntries(raised.map(({ name, limits }) => [name, limits.feePerTransaction])), {
    arc: parseEther("1000"),
    "arc-testnet": parseEther("1000"),
    avalanche: parseEther("100"),
    "avalanche-fuji": parseEther("100"),
    flare: parseEther("100"),
    igra: parseEther("100"),
    monad: parseEther("10"),
    "monad-testnet": parseEther("10"),
    sei: parseEther("100"),
    "sei-testnet": parseEther("100"),
  });
});

test("a full batch stays under half of that limit on Monad, Flare, Sei and Arc", () => {
  for (const name of ["monad", "monad-testnet", "flare", "sei", "arc"]) {
    // The first offer is twice the base fee, and a wallet reserves a quarter more.
    const reserved = (FULL_BATCH_GAS * 2n * parseGwei(FLOORS[name]) * 5n) / 4n;
    assert.ok(reserved <= named(name).limits.feePerTransaction / 2n, name);
  }
});

test("no transaction is planned above the gas that its chain takes in one", () => {
  const lower = { sei: 12_500_000, "sei-testnet": 12_500_000, mezo: 10_000_000, "mezo-testnet": 10_000_000 };
  // EIP-7825 allows 2^24.
  assert.deepEqual(
    where(({ name, limits }) => limits.gasPerTransaction > (lower[name] ?? 2 ** 24)),
    [],
  );
});

test("log searches stay within the ranges that the chains' own RPCs allow", () => {
  const ranges = { flare: 30, monad: 100, sei: 2000, mezo: 10_000, stable: 10_000, radius: 1_000_000 };
  for (const [chain, range] of Object.entries(ranges))
    for (const { name, limits } of evm.filter(({ name }) => name.startsWith(chain)))
      assert.ok(limits.logRange <= range, name);
});

test("outcomes wait for finality where the latest block is only a proposal", () => {
  assert.deepEqual(
    where(({ waitForFinality }) => waitForFinality),
    ["monad", "monad-testnet", "xdc", "xdc-testnet"],
  );
});

test("Igra, whose reorgs are routine and whose finality takes 12 hours, waits ten seconds of blocks", () => {
  const { confirmations, finalityDepth, blockTimeMs, fees } = named("igra");
  assert.deepEqual(
    [confirmations * blockTimeMs, finalityDepth * blockTimeMs, fees.minTip],
    [10_000, 12 * 3_600_000, parseGwei(FLOORS.igra)],
  );
});

test("a full batch on Igra fits the 21 KB that one Kaspa transaction carries", () => {
  const data = encodeFunctionData({
    abi: x402ExactPermit2ProxyABI,
    functionName: "settle",
    args: [
      { permitted: { token: zeroAddress, amount: 1n }, nonce: 1n, deadline: 1n },
      zeroAddress,
      { to: zeroAddress, validAfter: 0n },
      `0x${"11".repeat(65)}`,
    ],
  });
  const calls = Array(named("igra").limits.batchSize).fill({ to: zeroAddress, data, mayFail: true });
  assert.ok(size(aggregate(calls).data) < 20_000);
});

test("the manual lists every network with its id, assets and fee cap", () => {
  for (const { name, id, assets, fees } of networks) {
    const cap = fees ? ` ${formatGwei(fees.maxFeePerGas)} |` : "";
    const row = `| \`${name}\` | \`${id}\` | ${assets.map((asset) => asset.symbol).join(", ")} |${cap}`;
    assert.ok(manual.includes(row), row);
  }
});

/** The cells of each row of the table under a heading. */
const tableOf = (page, title) =>
  page
    .split("\n## ")
    .find((text) => text.startsWith(title))
    .match(/^\|.*/gm)
    .map((row) =>
      row
        .split("|")
        .slice(1, -1)
        .map((cell) => cell.trim()),
    );

test("the manual says how each network was checked", () => {
  const page = readFileSync(new URL("../../../docs/internals/testing.md", import.meta.url), "utf8");
  const firstCells = tableOf(page, "How each network was checked")
    .map(([names]) => names)
    .join();
  for (const { name } of networks) assert.ok(firstCells.includes(`\`${name}\``), name);
});

test("the manual gives each network the ways to pay that its chain file allows", () => {
  function waysOf({ family, assets }) {
    if (family === "solana") return "`exact` only";
    const symbols = assets.flatMap(({ eip2612, symbol }) => (eip2612 ? [symbol] : []));
    const some = symbols.length < assets.length ? ` for ${symbols.join(", ")}` : "";
    const permit2 = symbols.length > 0 ? `Permit2 with permits${some}` : "Permit2 without permits";
    return assets.some(({ eip3009 }) => eip3009) ? `EIP-3009, and ${permit2}` : permit2;
  }
  const rows = tableOf(manual, "What each network supports");
  for (const network of networks) {
    const [, ways] = rows.find(([names]) => names.includes(`\`${network.name}\``) || names === "All others");
    assert.equal(ways, waysOf(network), network.name);
  }
});
