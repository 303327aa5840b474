import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import {
  appendFileSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
} from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { parseEther } from "viem";
import { parseEnvFile } from "../../../src/config/env-file.js";
import { attachNode, CLI } from "../../support/node.js";
import { runProcess, startProcess } from "../../support/process.js";
import { faults } from "../../support/rpc/proxy.js";
import { startStack } from "../../support/stack.js";

const stack = await startStack({ evm: true, solana: true });
after(stack.close);
const { evm, solana } = stack;

const newFolder = () => mkdtempSync(join(stack.dir, "new node "));
const envOf = (cwd: string) => parseEnvFile(readFileSync(join(cwd, ".env"), "utf8"));
const init = (cwd: string, args: string[], input: string | Buffer = "") =>
  spawnSync(process.execPath, [CLI, "init", ...args], { cwd, input, encoding: "utf8", env: {} });

test("the commands of docs/start/testnet.md lead from an empty folder to a payment on each chain", async (t) => {
  const page = readFileSync(new URL("../../../docs/start/testnet.md", import.meta.url), "utf8");
  const commands = [...page.matchAll(/^ +npx tollkeeper (.*)$/gm)].map(([, line]) => [
    CLI,
    ...line.split(" "),
  ]);
  assert.deepEqual(
    commands.map(([, name]) => name),
    ["init", "doctor", "wallets", "serve"],
  );
  const [create, doctor, wallets, serve] = commands;
  const cwd = newFolder();
  const run = (args: string[]) => runProcess(process.execPath, args, { cwd });

  const created = await run(create);
  assert.equal(statSync(join(cwd, ".env")).mode & 0o777, 0o600);
  const { EVM_PRIVATE_KEYS, SOLANA_PRIVATE_KEYS, ADMIN_TOKEN } = envOf(cwd);
  const [onEvm, onSolana] = ["base-sepolia", "solana-devnet"].map(
    (name) => new RegExp(`^${name} .* (\\w+)$`, "m").exec(created.stdout)[1],
  );
  const rpcs = `RPC_URL_BASE_SEPOLIA=${evm.rpcUrl}\nRPC_URL_SOLANA_DEVNET=${solana.rpcUrl}\nPORT=0\n`;
  appendFileSync(join(cwd, ".env"), rpcs);

  const unfunded = await run(doctor);
  assert.equal(unfunded.code, 1);
  assert.match(unfunded.stdout, new RegExp(`FAIL +${onEvm} holds 0 ETH.*Send it ETH`));
  assert.match(unfunded.stdout, new RegExp(`FAIL +${onSolana} holds 0 SOL.*Send it SOL`));

  await evm.client.setBalance({ address: onEvm, value: parseEther("0.5") });
  solana.setLamports(onSolana, 1_000_000_000n);
  const [funded, listed] = await Promise.all([run(doctor), run(wallets)]);
  assert.equal(funded.code, 0, funded.output);
  assert.match(funded.stdout, /Nothing to fix, 0 to consider/);
  assert.match(listed.stdout, new RegExp(`${onEvm} +active +0.5 ETH +[1-9]\\d+ +0`));
  assert.match(listed.stdout, new RegExp(`${onSolana} +active +1 SOL +99900 +0`));
  assert.deepEqual(readdirSync(cwd), [".env"]);

  const child = startProcess(process.execPath, serve, { cwd });
  t.after(() => child.stop());
  const node = await attachNode(child);
  const payments = [evm.pay(await evm.buyer()), await solana.pay(solana.buyer(), { feePayer: onSolana })];
  for (const { body } of payments) assert.equal((await node.post("/settle", body)).body.success, true);
  assert.equal(await evm.balanceOf(payments[0].authorization.to), 10_000n);
  assert.equal(await solana.balanceOf(payments[1].payTo), 10_000n);

  const beside = await run(doctor);
  assert.match(beside.stdout, /The embedded Postgres answers.\n +ok +Every migration is applied/);
  const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
  assert.equal((await node.get("/v1/settlements", { headers })).status, 200);
  const printed = [created, unfunded, funded, listed, beside].map(({ output }) => output).join();
  for (const secret of [EVM_PRIVATE_KEYS, SOLANA_PRIVATE_KEYS, ADMIN_TOKEN])
    assert.ok(!printed.includes(secret));
});

test("init reads a piped answer, makes only the keys that it needs, and never overwrites", () => {
  const cwd = newFolder();
  const first = init(cwd, [], Buffer.from("\uFEFF Base, eip155:84532\r\n", "utf16le"));
  assert.match(first.stdout, /Set RPC_URL_BASE .*\n.*ALLOWED_PAY_TO/, first.stderr);
  const written = envOf(cwd);
  assert.equal(written.NETWORKS, "base,base-sepolia");
  assert.equal(written.SOLANA_PRIVATE_KEYS, undefined);

  const second = init(cwd, ["--networks", "solana"]);
  assert.equal(second.status, 1);
  assert.match(second.stderr, /never overwrites/);
  assert.deepEqual(envOf(cwd), written);
});

test("init writes the signers that the shell has set, and no private key beside them", () => {
  const cwd = newFolder();
  const env = { EVM_SIGNERS: "awskms:1234abcd-12ab-34cd-56ef-1234567890ab" };
  const args = [CLI, "init", "--networks", "base-sepolia,solana-devnet"];
  const { stdout, stderr } = spawnSync(process.execPath, args, { cwd, env, encoding: "utf8" });
  assert.match(stdout, /^base-sepolia .*"tollkeeper wallets"/m, stderr);
  const { EVM_SIGNERS, EVM_PRIVATE_KEYS, SOLANA_PRIVATE_KEYS } = envOf(cwd);
  assert.deepEqual([EVM_SIGNERS, EVM_PRIVATE_KEYS], [env.EVM_SIGNERS, undefined]);
  assert.ok(SOLANA_PRIVATE_KEYS);
});

test("init writes nothing for an unknown network, for no answer, or through a link", () => {
  const cwd = newFolder();
  assert.match(init(cwd, ["--networks", "base,bsae"]).stderr, /"bsae" is not a known network/);
  assert.match(init(cwd, []).stderr, /No networks were given/);
  assert.deepEqual(readdirSync(cwd), []);
  symlinkSync("elsewhere", join(cwd, ".env"));
  assert.equal(init(cwd, ["--networks", "base"]).status, 1);
  assert.ok(!existsSync(join(cwd, "elsewhere")));
});

test("doctor goes on after each failure, names the fix, and shows no secret", async () => {
  evm.proxy.intercept(faults.rateLimit());
  const down = solana.proxy.intercept(faults.down());
  const asset = {
    symbol: "USDC",
    decimals: 6,
    domain: { name: "USD Coin", version: "2" },
    address: evm.asset,
  };
  const { code, stdout, output } = await stack.run(["doctor"], {
    env: {
      PORT: "eighty",
      SOLANA_PRIVATE_KEYS: "hunter2",
      DATABASE_URL: stack.postgres.url.replace(/:\w+@/, ":hunter2@"),
      // Something that listens, and is not Redis.
      REDIS_URL: solana.proxy.url.replace("http://", "redis://:hunter2@"),
      RPC_URL_BASE_SEPOLIA: `${evm.proxy.url}/hunter2,${evm.rpcUrl},${solana.rpcUrl}`,
      RPC_URL_SOLANA_DEVNET: `${solana.proxy.url}/hunter2,${solana.rpcUrl}`,
    },
    chains: { "base-sepolia": { assets: [asset] } },
  });
  down();
  evm.proxy.reset();
  assert.equal(code, 1);
  for (const expected of [
    /FAIL +PORT: must be a whole number/,
    /FAIL +SOLANA_PRIVATE_KEYS: must be a Solana keypair/,
    /FAIL +Cannot connect to Postgres \(password authentication failed/,
    /FAIL +Cannot connect to Redis/,
    /FAIL +URL 1 of RPC_URL_BASE_SEPOLIA is over its rate limit/,
    /ok +URL 2 of RPC_URL_BASE_SEPOLIA serves eip155:84532/,
    /FAIL +URL 3 of RPC_URL_BASE_SEPOLIA is a Solana RPC/,
    /FAIL +USDC at .* does not have the EIP-712 domain/,
    /ok +0x\w+ holds 100 ETH/,
    /FAIL +URL 1 of RPC_URL_SOLANA_DEVNET cannot be reached/,
    /ok +USDC agrees/,
  ]) {
    assert.match(stdout, expected);
  }
  assert.doesNotMatch(output, /hunter2|127\.0\.0\.1/);
});

test("doctor does not check a default in place of a setting that is bad", async () => {
  const env = { DATABASE_URL: "mysql://x", RPC_URL_BASE_SEPOLIA: "ws://x" };
  const { stdout } = await stack.run(["doctor"], { env });
  assert.match(
    stdout,
    /Database\n +warn +Not checked.*\nbase-sepolia\n +warn +Not checked.*\nsolana-devnet\n +ok/,
  );
});

test("doctor reports pending migrations, and applies none", async () => {
  assert.match((await stack.run(["doctor"])).stdout, /It is empty/);
  assert.deepEqual(await stack.sql("SELECT FROM pg_tables WHERE schemaname = 'public'"), []);

  await stack.run(["keys", "list"]);
  await stack.sql("UPDATE migrations SET name = '999_future' WHERE name = '010_treasury'");
  const { code, stdout } = await stack.run(["doctor"]);
  assert.equal(code, 0);
  assert.match(stdout, /warn +A newer tollkeeper has applied 999_future/);
  assert.match(stdout, /warn +Migrations are pending: 010_treasury\./);
});

test("wallets shows what it can read while an RPC is down, and exits with 1", async () => {
  solana.proxy.intercept(faults.down());
  const env = { RPC_URL_SOLANA_DEVNET: solana.proxy.url };
  const { code, stdout, output } = await stack.run(["wallets", "--json"], { env });
  assert.equal(code, 1);
  assert.deepEqual(
    JSON.parse(stdout).map(({ name, balance }) => [name, balance]),
    [
      ["base-sepolia", `${parseEther("100")}`],
      ["solana-devnet", null],
    ],
  );
  assert.match(output, /The RPC of solana-devnet is not answering/);
});
