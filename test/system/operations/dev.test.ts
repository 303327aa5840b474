import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { readFile, stat, writeFile } from "node:fs/promises";
import { createServer } from "node:net";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { fileURLToPath } from "node:url";
import { clusterIn } from "../../../src/database/embedded/cluster.js";
import { findPostmaster } from "../../../src/database/embedded/postmaster.js";
import { startAnvil } from "../../../src/devnet/evm/index.js";
import { devFolder } from "../../../src/devnet/folder.js";
import { startSolanaDevnet } from "../../../src/devnet/solana/index.js";
import { DEVNET_USDC, usdcMint } from "../../../src/devnet/solana/usdc.js";
import { startEvm, viewEvm } from "../../support/evm/chain.js";
import { EVM_NETWORK, newEvmAccount, signEvmPayment } from "../../support/evm/payment.js";
import { createDevFolder, type DevOptions, type TestDev } from "../../support/install/dev.js";
import { quoteOf, startUpstream } from "../../support/links.js";
import { CLI } from "../../support/node.js";
import { type Env, runProcess } from "../../support/process.js";
import { startRpcProxy } from "../../support/rpc/proxy.js";
import { as, startReceiver } from "../../support/sellers.js";
import { viewSolana } from "../../support/solana/chain.js";
import {
  newSolanaAccount,
  newSolanaAddress,
  SOLANA_NETWORK,
  signSolanaPayment,
} from "../../support/solana/payment.js";
import { waitFor } from "../../support/wait.js";

const CENT = 10_000n;
const ROOT = fileURLToPath(new URL("../../..", import.meta.url));

const folder = await createDevFolder();
after(folder.close);

const postgres = () => findPostmaster(clusterIn(devFolder(folder.dataDir)));
const answers = (url: string) => fetch(url).then(Boolean, () => false);

/** Runs a command on dev's data folder, away from its .env. */
const command = (args: string[], env?: Env) =>
  runProcess(process.execPath, [CLI, ...args], {
    cwd: folder.dataDir,
    env: { DATA_DIR: folder.dataDir, ...env },
  });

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
  let keyMadeWhileStopped: string;

  before(async () => {
    // Nothing listens on port 1, so dev would not get ready if it used any of these.
    const production = [
      "NETWORKS=base",
      "RPC_URL_BASE=http://127.0.0.1:1",
      "RPC_URL_BASE_SEPOLIA=http://127.0.0.1:1",
      "DATABASE_URL=postgres://127.0.0.1:1/real",
      "REDIS_URL=redis://127.0.0.1:1",
      "HOST=127.0.0.2",
      "LOG_LEVLE=debug",
      "REDIS_URI=redis://127.0.0.1:1",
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

  test("a backup beside it is of DATABASE_URL, if that is set", async () => {
    const options = { cwd: folder.dir, env: { DATABASE_URL: "postgres://127.0.0.1:1/real" } };
    const { code, output } = await runProcess(process.execPath, [CLI, "backup", "real.backup"], options);
    assert.match(output, /DATABASE_URL/);
    assert.equal(code, 1);
  });

  test("a near miss is named if dev reads that setting", () => {
    assert.deepEqual(dev.output().match(/^Warning: .*/gm), [
      "Warning: LOG_LEVLE is ignored. Did you mean LOG_LEVEL?",
    ]);
  });

  test("a refusal of a Solana seller or buyer without USDC names the command after which it pays", async () => {
    const chain = viewSolana(dev.solana.rpcUrl);
    const [buyer, payTo] = [newSolanaAccount(), newSolanaAddress()];
    const { kinds } = (await dev.get("/supported")).body;
    const { feePayer } = kinds.find(({ network }) => network === SOLANA_NETWORK).extra;
    const pay = async (path: string) =>
      (
        await dev.post(
          path,
          signSolanaPayment(buyer, { feePayer, payTo, blockhash: await chain.blockhash() }).body,
        )
      ).body;

    const accepted = {
      network: SOLANA_NETWORK,
      asset: dev.solana.asset,
      payTo,
      amount: "10000",
      maxTimeoutSeconds: 60,
      extra: { feePayer },
    };
    const draft = await dev.post("/pay/_/draft", { payer: buyer.address, accepted });
    assert.ok(draft.text.includes(`tollkeeper fund ${payTo}`), draft.text);
    const named = [];
    for (const path of ["/verify", "/settle"]) {
      const { invalidMessage, errorMessage } = await pay(path);
      const [, address] =
        /tollkeeper fund (\w+)$/.exec(invalidMessage ?? errorMessage) ??
        assert.fail(invalidMessage ?? errorMessage);
      named.push(address);
      assert.match((await command(["fund", address])).output, /now holds 1000 USDC/);
    }
    assert.deepEqual(named.toSorted(), [buyer.address, payTo].toSorted());
    assert.equal((await pay("/settle")).success, true);
    assert.equal(await chain.balanceOf(payTo), 1_000_000_000n + CENT);
    await command(["fund", payTo]);
    assert.equal(await chain.balanceOf(payTo), 2_000_000_000n + CENT);
  });

  test("so does that of an EVM buyer, whose link may proxy to loopback and whose webhook may be there", async (t) => {
    const [upstream, receiver] = [await startUpstream(t), await startReceiver()];
    t.after(receiver.close);
    const seller = as(
      dev,
      (await as(dev, dev.file.adminToken).post("/v1/keys", { seller: "local" })).body.key,
    );
    assert.equal((await seller.post("/v1/webhooks", { url: receiver.url })).status, 201);
    const [buyer, payTo] = [newEvmAccount(), newEvmAccount().address];
    const link = await seller.post("/v1/links", {
      title: "Local API",
      price: "0.01",
      accepts: [{ network: EVM_NETWORK, payTo }],
      deliver: { type: "proxy", url: upstream.url },
    });
    assert.equal(link.status, 201, link.text);

    const { invalidMessage } = (await dev.post("/verify", signEvmPayment(buyer, { payTo }).body)).body;
    assert.ok(invalidMessage.endsWith(`tollkeeper fund ${buyer.address}`), invalidMessage);
    assert.equal((await command(["fund", buyer.address])).code, 0);
    const wallet = {
      BUYER_EVM_PRIVATE_KEY: buyer.privateKey,
      NETWORKS: "base-sepolia",
      RPC_URL_BASE_SEPOLIA: dev.evm.rpcUrl,
    };
    const paid = await command(["pay", link.body.url, "--max", "0.01"], wallet);
    assert.equal(paid.stdout.trim(), "Upstream", paid.output);
    assert.equal(await viewEvm(dev.evm.rpcUrl).balanceOf(buyer.address), 1_000_000_000n - CENT);
    await receiver.until(1);
  });

  test("fund refuses what is no address without repeating it, and leaves another chain in dev.json alone", async (t) => {
    const refused = await command(["fund", realWallet.privateKey]);
    assert.equal(refused.code, 1);
    assert.match(refused.output, /^ADDRESS must be an EVM address .* or a Solana address \(base58\)\.\n$/);

    const other = await startEvm();
    t.after(other.close);
    const path = join(folder.dataDir, "dev.json");
    const written = await readFile(path, "utf8");
    await writeFile(path, written.replace(dev.evm.rpcUrl, other.rpcUrl));
    t.after(() => writeFile(path, written));
    const { code, output } = await command(["fund", realWallet.address]);
    assert.equal(code, 1);
    assert.match(output, /does not answer as dev's own, so nothing was sent/);
    assert.equal(await other.balanceOf(realWallet.address), 0n);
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

  test("while it is stopped, fund says so, and a key goes into its database unless serve has one", async () => {
    const funding = await command(["fund", realWallet.address]);
    assert.equal(funding.code, 1);
    assert.match(funding.output, /tollkeeper dev is not running/);

    const made = await command(["keys", "create", "--seller", "offline", "--json"]);
    assert.match(made.output, /Using the database of tollkeeper dev, which is stopped/);
    keyMadeWhileStopped = JSON.parse(made.stdout).key;
    assert.equal(existsSync(clusterIn(folder.dataDir).home), false);
    assert.equal(postgres(), undefined);

    const { output } = await command(["keys", "list"], { DATABASE_URL: "postgres://127.0.0.1:1/real" });
    assert.match(output, /Using the database in DATABASE_URL\. tollkeeper dev has another one/);
  });

  test("a restart has the same keys and ports and new chains, and still pays", async () => {
    const first = dev;
    dev = await folder.start();
    assert.deepEqual([dev.evm.rpcUrl, dev.solana.rpcUrl], [first.evm.rpcUrl, first.solana.rpcUrl]);
    assert.equal((await as(dev, keyMadeWhileStopped).get("/v1/networks")).status, 200);
    assert.equal(dev.file.adminToken, first.file.adminToken);
    assert.equal(dev.evm.buyerPrivateKey, first.evm.buyerPrivateKey);
    assert.equal(dev.solana.buyerPrivateKey, first.solana.buyerPrivateKey);
    await assertPays(dev, CENT);
  });

  test("after SIGKILL, the next dev takes over the Postgres that was left, and moves a chain whose port is taken", async (t) => {
    await dev.kill();
    await waitFor("Anvil to end", async () => !(await answers(dev.evm.rpcUrl)));
    assert.ok(postgres());
    assert.match((await command(["fund", realWallet.address])).output, /tollkeeper dev is not running/);
    const killed = dev;
    const { port } = new URL(killed.evm.rpcUrl);
    const occupant = createServer();
    await once(occupant.listen(Number(port), "127.0.0.1"), "listening");
    t.after(() => occupant.close());
    dev = await folder.start();
    assert.ok(dev.output().includes(`Port ${port} is in use, so the EVM chain has another`));
    assert.equal(dev.solana.rpcUrl, killed.solana.rpcUrl);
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
