import assert from "node:assert/strict";
import { after, test } from "node:test";
import { runBlock } from "../../support/install/manual.js";
import { runProcess } from "../../support/process.js";
import { startStack } from "../../support/stack.js";
import { startDebianPostgres } from "../../support/storage/debian-postgres.js";

const server = await startDebianPostgres();
const { bin, cwd, urlOf } = server;
const stack = await startStack({ evm: true });
after(async () => {
  await stack.close();
  await server.close();
});

test("a dump of a running node restores its payments and keys into an empty database", async () => {
  const { evm } = stack;
  const [buyer, payTo] = [await evm.buyer(), evm.newAddress()];
  const env = { DATABASE_URL: urlOf("postgres") };
  const first = await stack.startNode({ env });
  const { key } = JSON.parse(
    (await stack.run(["keys", "create", "--seller", "a", "--json"], { env })).stdout,
  );
  const paid = evm.pay(buyer, { payTo });
  assert.equal((await first.post("/settle", paid.body)).body.success, true);

  const shell = {
    cwd,
    env: { ...env, NEW_DATABASE_URL: urlOf("restored"), PATH: `${bin}:${process.env.PATH}` },
  };
  await runBlock("pg_dump --format", shell);
  await first.stop();
  await runProcess("psql", [env.DATABASE_URL, "-c", "CREATE DATABASE restored"], shell);
  await runBlock("pg_restore --", shell);

  const restored = { env: { DATABASE_URL: urlOf("restored") } };
  assert.match((await stack.run(["doctor"], restored)).stdout, /Every migration is applied/);
  const second = await stack.startNode(restored);
  assert.equal((await second.post("/settle", paid.body)).body.errorReason, "duplicate_settlement");
  assert.equal((await second.post(`/k/${key}/settle`, evm.pay(buyer, { payTo }).body)).body.success, true);
  assert.equal(await evm.balanceOf(payTo), 20_000n);
});
