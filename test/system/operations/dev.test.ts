import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { fileURLToPath } from "node:url";
import { clusterIn } from "../../../src/database/embedded/cluster.js";
import { findPostmaster } from "../../../src/database/embedded/postmaster.js";
import { startAnvil } from "../../../src/devnet/evm/index.js";
import { devFolder } from "../../../src/devnet/folder.js";
import { startSolanaDevnet } from "../../../src/devnet/solana/index.js";
import { DEVNET_USDC, usdcMint } from "../../../src/devnet/solana/usdc.js";
import { viewEvm } from "../../support/evm/chain.js";
import { EVM_NETWORK, newEvmAccount } from "../../support/evm/payment.js";
import { createDevFolder, type DevOptions, type TestDev } from "../../support/install/dev.js";
import { quoteOf } from "../../support/links.js";
import { CLI } from "../../support/node.js";
import { type Env, runProcess } from "../../support/process.js";
import { startRpcProxy } from "../../support/rpc/proxy.js";
import { SOLANA_NETWORK } from "../../support/solana/payment.js";
import { waitFor } from "../../support/wait.js";

const CENT = 10_000n;
const ROOT = fileURLToPath(new URL("../../..", import.meta.url));

const folder = await createDevFolder();
after(folder.close);

const postgres = () => findPostmaster(clusterIn(devFolder(folder.dataDir)));
const answers = (url: string) => fetch(url).then(Boolean, () => false);

async function assertPays(dev: TestDev, total: bigint) {
  for (const answer of await dev.payOnBoth()) assert.equal(answer.success, true, JSON.stringify(answer));
  assert.deepEqual(await dev.earnings(), [total, total]);
}

async function assertAllEnded(dev: TestDev) {
  assert.equal(postgres(), undefined);
  for (const url of [dev.url, dev.evm.rpcUrl, dev.solana.rpcUrl]) assert.equal(await answers(url), false);
}

async function assertRefused(options: DevOptions, message: RegExp) {
  const child = folder.spawn(options);
  assert.equal((await child.exited).code, 1);
  assert.match(child.output(), message);
}

async function runDemo(env: Env) {
  const demo = await runProcess(process.execPath, ["--import", "tsx", "examples/demo.ts"], {
    cwd: ROOT,
    env,
  });
  assert.equal(demo.code, 0, demo.output);
  return demo.stdout;
}

describe("dev with its own chains", () => {
  const realWallet = newEvmAccount();
  let dev: TestDev;

  before(async () => {
    // Nothing listens on port 1, so dev would not get ready if it used any of these.
    const production = [
      "NETWORKS=base",
      "RPC_URL_BASE=http://127.0.0.1:1",
      "RPC_URL_BASE_SEPOLIA=http://127.0.0.1:1",
      "DATABASE_URL=postgres://127.0.0.1:1/real",
      "REDIS_URL=redis://127.0.0.1:1",
      "HOST=127.0.0.2",
      `EVM_PRIVATE_KEYS=${realWallet.privateKey}`,
    ];
    await writeFile(join(folder.dir, ".env"), production.join("\n"));
    dev = await folder.start();
  });

  test("the banner has a sample link, which asks for a cent on either chain", async () => {
    const [, url] = /^Sample link: (\S+)$/m.exec(dev.stdout()) ?? [];
    assert.equal(url, `${dev.url}/pay/sample`);
    const { accepts } = quoteOf(await fetch(url));
    assert.deepEqual(
      accepts.map(({ network, payTo, amount }) => [network, payTo, amount]),
      [
        [EVM_NETWORK, dev.evm.payTo, "10000"],
        [SOLANA_NETWORK, dev.solana.payTo, "10000"],
      ],
    );
  });

  test("dev.json and the banner say all that a seller and a buyer need", async () => {
    assert.deepEqual(Object.keys(dev.file), ["facilitatorUrl", "adminToken", "networks"]);
    assert.deepEqual(Object.keys(dev.file.networks), [EVM_NETWORK, SOLANA_NETWORK]);
    for (const network of [dev.evm, dev.solana]) {
      assert.deepEqual(Object.keys(network), ["rpcUrl", "asset", "payTo", "buyerPrivateKey"]);
      assert.ok(dev.stdout().includes(`payTo: "${network.payTo}"`));
      assert.ok(!dev.output().includes(network.buyerPrivateKey));
    }
    assert.equal(dev.evm.asset, "0x036CbD53842c5426634e7929541eC2318f3dCF7e");
    assert.equal(dev.solana.asset, "4zMMC9srt5Ri5X14GAgXhaHii3GnPAEERYPJgZJDncDU");
    assert.ok(dev.stdout().includes(`url: "${dev.url}"`));
    assert.equal((await stat(join(folder.dataDir, "dev.json"))).mode & 0o777, 0o600);
    assert.equal((await dev.get("/ready")).status, 200);
  });

  test("production settings in .env are ignored, and serve's ledger is left alone", async () => {
    assert.match(dev.url, /^http:\/\/127\.0\.0\.1:/);
    assert.ok(!(await dev.get("/supported")).text.toLowerCase().includes(realWallet.address.toLowerCase()));
    assert.equal(existsSync(clusterIn(folder.dataDir).home), false);
  });

  test("its buyers can pay on both chains", () => assertPays(dev, CENT));

  test("the demo uses the dev that is running", async () => {
    assert.ok((await runDemo({ DATA_DIR: folder.dataDir })).includes(dev.url));
    assert.deepEqual(await dev.earnings(), [2n * CENT, 2n * CENT]);
  });

  test("a key made beside it works on it at once", async () => {
    const args = [CLI, "keys", "create", "--seller", "acme", "--json"];
    const { key } = JSON.parse((await runProcess(process.execPath, args, { cwd: folder.dir })).stdout);
    assert.equal((await dev.get("/v1/networks", { headers: { "x-api-key": key } })).body.networks.length, 2);
  });

  test("an idle EVM chain keeps making blocks, in step with the clock", async () => {
    const { client } = viewEvm(dev.evm.rpcUrl);
    const head = await client.getBlockNumber();
    const since = Math.floor(Date.now() / 1000);
    await waitFor("a block", async () => (await client.getBlockNumber()) > head);
    const timestamp = Number((await client.getBlock()).timestamp);
    assert.ok(timestamp >= since - 2 && timestamp <= Date.now() / 1000 + 2, `${timestamp} against ${since}`);
  });

  test("a second dev on the same folder is refused, and harms nothing", async () => {
    await assertRefused({}, /already running/);
    assert.ok(existsSync(join(folder.dataDir, "dev.json")));
    assert.equal((await dev.get("/ready")).status, 200);
  });

  test("Ctrl-C leaves nothing running", async () => {
    assert.deepEqual(await dev.stop("SIGINT"), { code: 0, signal: null });
    await assertAllEnded(dev);
  });

  test("a restart has the same keys and new chains, and still pays", async () => {
    const first = dev;
    dev = await folder.start();
    assert.equal(dev.file.adminToken, first.file.adminToken);
    assert.equal(dev.evm.buyerPrivateKey, first.evm.buyerPrivateKey);
    assert.equal(dev.solana.buyerPrivateKey, first.solana.buyerPrivateKey);
    await assertPays(dev, CENT);
  });

  test("after SIGKILL, the next dev takes over the Postgres that was left", async () => {
    await dev.kill();
    await waitFor("Anvil to end", async () => !(await answers(dev.evm.rpcUrl)));
    assert.ok(postgres());
    dev = await folder.start();
    await assertPays(dev, CENT);
    assert.deepEqual(await dev.stop("SIGTERM"), { code: 0, signal: null });
    await assertAllEnded(dev);
  });

  test("Ctrl-C during the start leaves nothing running", async () => {
    const starting = folder.spawn();
    await starting.until("Postgres to start", postgres);
    await starting.stop("SIGINT");
    assert.equal(postgres(), undefined);
  });

  test("a port in use is named, and nothing is left running", async (t) => {
    const occupant = await startRpcProxy("http://127.0.0.1:1");
    t.after(occupant.close);
    await assertRefused({ env: { PORT: new URL(occupant.url).port } }, /Set another PORT/);
    assert.equal(postgres(), undefined);
    assert.equal(existsSync(join(folder.dataDir, "dev.json")), false);
  });
});

describe("dev with chains that are already running", () => {
  test("they are provisioned, outlive dev, and keep their state for its next run", async (t) => {
    const [anvil, validator] = await Promise.all([startAnvil(), startSolanaDevnet({ slotMs: 100 })]);
    t.after(() => Promise.all([anvil.close(), validator.close()]));
    // As they are when started with no options: Anvil's own chain id, and no USDC on Solana.
    await viewEvm(anvil.rpcUrl).client.request({ method: "anvil_setChainId", params: [31337] } as never);
    validator.setAccount(DEVNET_USDC, { ...usdcMint(), lamports: 0n });
    const args = ["--evm-rpc", anvil.rpcUrl, "--solana-rpc", validator.rpcUrl];

    const first = await folder.start({ args });
    assert.deepEqual([first.evm.rpcUrl, first.solana.rpcUrl], [anvil.rpcUrl, validator.rpcUrl]);
    assert.notEqual(first.solana.asset, DEVNET_USDC);
    await assertPays(first, CENT);
    await first.stop();

    const second = await folder.start({ args });
    await assertPays(second, 2n * CENT);
    await second.stop();
  });

  test("one that does not answer is named, and nothing is left running", async () => {
    await assertRefused({ args: ["--evm-rpc", "http://127.0.0.1:1"] }, /--evm-rpc: no Anvil answers/);
    await assertRefused(
      { args: ["--solana-rpc", "127.0.0.1:1"] },
      /--solana-rpc: no Solana validator answers/,
    );
    assert.equal(postgres(), undefined);
  });

  test("a URL that is not HTTP on loopback is refused", () =>
    assertRefused(
      { args: ["--evm-rpc", "ws://127.0.0.1:1"] },
      /--evm-rpc must be an http URL on this machine/,
    ));
});

test("with no dev running, the demo starts its own, pays on both chains and stops it", async () => {
  const printed = await runDemo({ DATA_DIR: folder.dataDir });
  assert.match(printed, /on eip155:84532\n +transaction 0x[0-9a-f]{64}\n/);
  assert.match(printed, /on solana:\w+\n +transaction \w{80,88}\n/);
  assert.match(printed, /after\n +EVM +buyer 999\.99 +seller 0\.01\n +Solana +buyer 999\.99 +seller 0\.01/);
  assert.match(printed, /Bought 50 forecasts on one deposit of 1 USDC/);
  assert.match(printed, /Got 0\.95 USDC back[\s\S]*The seller now holds 0\.05 USDC/);
  assert.equal(await answers(/Facilitator: (\S+)/.exec(printed)?.[1] ?? assert.fail(printed)), false);
});
