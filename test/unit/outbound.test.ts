import assert from "node:assert/strict";
import { type TestContext, test } from "node:test";
import { promisify } from "node:util";
import {
  createOutbound,
  isPublic,
  lookupBy,
  namesForbiddenAddress,
  PrivateAddress,
} from "../../src/sellers/outbound.js";
import { startReceiver } from "../support/sellers.js";

/** Every name and address that is posted to here leads to the test's own listener, guard or no guard. */
async function setUp(t: TestContext, allowPrivate, addresses = ["127.0.0.1"], respond?) {
  const receiver = await startReceiver(respond);
  const outbound = createOutbound({ allowPrivate, timeoutMs: 2000, resolve: async () => addresses });
  t.after(() => outbound.close().finally(receiver.close));
  return { receiver, post: (host: string) => outbound.post(`http://${host}:${receiver.port}/`, "{}") };
}

const LOOPBACK_HOSTS = ["receiver.test", "127.0.0.1", "2130706433", "0x7f.1", "127.1"];

test("a name or an address that leads to loopback is never dialled", async (t) => {
  const { receiver, post } = await setUp(t, false);
  for (const host of [...LOOPBACK_HOSTS, "[::ffff:127.0.0.1]"]) {
    assert.deepEqual(await post(host), { problem: "private_address" }, host);
  }
  assert.equal(receiver.connections(), 0);

  const mapped = await setUp(t, false, ["::ffff:127.0.0.1"]);
  assert.deepEqual(await mapped.post("receiver.test"), { problem: "private_address" });
});

test("the same hosts are reached when the operator allows them", async (t) => {
  const { post } = await setUp(t, true);
  for (const host of LOOPBACK_HOSTS) assert.deepEqual(await post(host), { status: 200, text: "" }, host);
});

test("allowing loopback allows no other private address", async (t) => {
  const { post } = await setUp(t, "loopback");
  for (const host of LOOPBACK_HOSTS) assert.deepEqual(await post(host), { status: 200, text: "" }, host);
  // These are only judged, and never dialled.
  for (const address of ["10.1.2.3", "169.254.1.1", "0.0.0.0"]) {
    assert.ok(namesForbiddenAddress(new URL(`http://${address}`), "loopback"), address);
    const lookup = promisify(lookupBy(async () => ["127.0.0.1", address], "loopback"));
    await assert.rejects(lookup("receiver.test", {}), PrivateAddress);
  }
});

test("only globally routed unicast addresses count as public", () => {
  const reserved = `0.0.0.0 10.1.2.3 100.64.0.1 127.9.9.9 169.254.1.1 172.31.0.1 192.0.0.8 192.168.0.1 198.18.0.1
    224.0.0.1 255.255.255.255 :: ::1 ::a01:203 ::ffff:10.1.2.3 64:ff9b::a01:203 2002:a01:203:: fc00::1 fe80::1 ff02::1`;
  for (const address of reserved.split(/\s+/)) {
    assert.equal(isPublic(address), false, address);
    assert.ok(
      namesForbiddenAddress(new URL(`http://${address.includes(":") ? `[${address}]` : address}`), false),
      address,
    );
  }
  for (const address of ["172.32.0.1", "::ffff:172.32.0.1", "2a00::1"]) assert.ok(isPublic(address), address);
});

test("no address, a silent peer and an endless answer each end the call", async (t) => {
  assert.deepEqual(await (await setUp(t, true, [])).post("receiver.test"), { problem: "connection_failed" });
  assert.deepEqual(await (await setUp(t, true, undefined, () => {})).post("127.0.0.1"), {
    problem: "timeout",
  });
  const endless = await setUp(t, true, undefined, (_, response) =>
    response.write(Buffer.alloc(1 << 20, "x")),
  );
  const { status, text } = await endless.post("127.0.0.1");
  assert.ok(status === 200 && text.length < 1 << 18);
});
