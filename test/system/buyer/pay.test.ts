import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { hideModules } from "../../support/buyer/hide-modules.js";
import { openAgent } from "../../support/buyer/in-process.js";
import {
  askFor,
  listen,
  offer,
  PAY_TO,
  receipt,
  startScriptedSeller,
} from "../../support/buyer/scripted-seller.js";
import { CENT, GOODS, type Shop, startShop } from "../../support/buyer/shop.js";
import { createDevFolder } from "../../support/install/dev.js";
import { LINKS_ENV, newLink, startUpstream } from "../../support/links.js";
import { CLI } from "../../support/node.js";
import { type Env, runProcess } from "../../support/process.js";
import { type Stack, startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

const OPTIONAL = /node_modules\/(@modelcontextprotocol|@x402\/svm|@solana\/kit)\//;

let stack: Stack;
let shop: Shop;
let scripted: Awaited<ReturnType<typeof startScriptedSeller>>;

before(async () => {
  stack = await startStack({ evm: true, solana: { slotMs: 400 } });
  // The node settles every purchase here, though it cannot load the paying side and would refuse its settings.
  const env = {
    ...LINKS_ENV,
    SETTLE_TIMEOUT_MS: "2000",
    NODE_OPTIONS: hideModules(/dist\/buyer\//),
    BUYER_EVM_PRIVATE_KEY: "not a key",
  };
  shop = await startShop(stack, await stack.startNode({ env }));
  scripted = await startScriptedSeller(({ path, payment }, response) => {
    if (payment) response.writeHead(200, receipt({ success: true })).end("\u001b[2Jgoods");
    else if (path === "/malformed") response.writeHead(402).end("Pay up");
    else
      askFor(response, [offer(path === "/unknown" ? { asset: PAY_TO } : {})], {
        resource: { description: "Tides\u001b[8m" },
      });
  });
});
after(async () => {
  shop?.close();
  scripted?.close();
  await stack.close();
});

const run = (args: string[], env?: Env) => stack.run(args, { env: { ...shop.env, ...env } });

test("pay buys from every kind of seller, with only the body on standard output", async () => {
  await Promise.all(
    shop.products.map(async ({ url, network, payTo, earned }) => {
      const { code, stdout, output } = await run(["pay", url, "--max", "0.01"]);
      assert.deepEqual([code, stdout], [0, GOODS], output);
      assert.match(output, new RegExp(`Paid 0.01 USDC on ${network} to ${payTo}.\nTransaction: \\w{64,}`));
      assert.equal(await earned(), CENT);
    }),
  );
  await shop.assertSpentOnEach((BigInt(shop.products.length) / 2n) * CENT);
});

test("a link's redirect, pass and proxy are each delivered for one payment", async (t) => {
  const upstream = await startUpstream(t, (response, _, { body }) => response.end(`Upstream ${body}`));
  const agent = openAgent(t, shop.env);
  async function buy(deliver: object, input = {}) {
    const link = await newLink(stack, shop.seller, { deliver, maxPayments: 1 });
    const { body, error } = await agent.fetch({ url: link.url, ...input });
    assert.deepEqual([error, await stack.evm.balanceOf(link.payTo)], [undefined, CENT]);
    return body;
  }
  assert.equal(await buy({ type: "redirect", url: upstream.url }), "Upstream ");
  assert.equal(await buy({ type: "proxy", url: upstream.url }, { body: "order" }), "Upstream order");
  assert.match(await buy({ type: "pass", seconds: 60 }), /"token":"ey/);
  assert.doesNotMatch(JSON.stringify(upstream.calls), /payment-signature/);
});

test("a link's answer that is lost on the way is collected with the same payment", async (t) => {
  const link = await newLink(stack, shop.seller, { maxPayments: 1 });
  let isFirst = true;
  const lossy = await listen(async ({ headers: { host, connection, ...headers } }, response) => {
    const answer = await fetch(link.url, { headers: headers as Record<string, string> });
    if (!answer.ok || !isFirst)
      return response.writeHead(answer.status, Object.fromEntries(answer.headers)).end(await answer.text());
    isFirst = false;
    response.destroy();
  });
  t.after(lossy.close);
  assert.equal((await openAgent(t, shop.env).fetch({ url: lossy.url })).body, "Sunny");
  assert.equal(await stack.evm.balanceOf(link.payTo), CENT);
});

test("while the chain stalls, each kind of seller's pending answer is retried until the one payment lands", async (t) => {
  const products = shop.products.filter(({ network }) => network === "base-sepolia");
  const earlier = await Promise.all(products.map(({ earned }) => earned()));
  const agent = openAgent(t, shop.env);
  const { client } = stack.evm;
  await client.setAutomine(false);
  const buying = Promise.all(products.map(({ url }) => agent.fetch({ url })));
  const pending = join(agent.folder, "pending");
  const held = () =>
    existsSync(pending) ? readdirSync(pending).filter((name) => name.endsWith(".json")) : [];
  await waitFor("pending answers", () => held().length === products.length).finally(() =>
    client.setAutomine(true),
  );
  await client.mine({ blocks: 1, interval: 0 });

  assert.deepEqual(
    (await buying).map(({ body, error }) => error ?? body),
    products.map(() => GOODS),
  );
  for (const [index, { earned }] of products.entries()) assert.equal(await earned(), earlier[index] + CENT);
  assert.equal(agent.purchases().length, products.length);
});

test("whatever stops a command is named, and nothing is signed", async () => {
  const { url } = scripted;
  writeFileSync(join(stack.dir, "latin1.txt"), "city=Zürich", "latin1");
  const noKeys = { BUYER_EVM_PRIVATE_KEY: undefined, BUYER_SOLANA_PRIVATE_KEY: undefined };
  const cases: [string[], number, RegExp, Env?][] = [
    [["pay", url, "--max", "0.009"], 1, /0.01 USDC .* is over the cap of 0.009/],
    [["pay", `${url}/unknown`, "--max", "1"], 1, /asset "0x\w+" is unknown/],
    [["pay", `${url}/malformed`, "--max", "1"], 1, /The 402 is malformed: it has no PAYMENT-REQUIRED header/],
    [["pay", url], 1, /no terminal.*add --max 0.01/],
    [
      ["pay", url, "--max", "1", "--dry-run"],
      0,
      /0.01 USDC on base-sepolia to 0x\w+, cannot be paid: there is no wallet/,
      noKeys,
    ],
    [["pay", url, "--max", "1", "-o", "absent/file"], 1, /-o: cannot write absent\/file/],
    [["pay", url, "--max", "1", "-d", "@latin1.txt"], 1, /not UTF-8 text.*--data-binary/],
    [["agent"], 1, /BUYER_DAILY_BUDGET is not set/],
  ];
  await Promise.all(
    cases.map(async ([args, expected, message, env]) => {
      const { code, stdout, output } = await run(args, env);
      assert.deepEqual([code, stdout], [expected, ""], output);
      assert.match(output, message);
    }),
  );
  assert.deepEqual(scripted.payments(), []);
});

test("without the optional packages pay takes curl's flags on EVM, and the rest names what is absent", async () => {
  const env = { NODE_OPTIONS: hideModules(OPTIONAL), BUYER_DAILY_BUDGET: "9" };
  writeFileSync(join(stack.dir, "data.txt"), "\uFEFFb=2\r\n");
  const flags = ["-X", "PUT", "-H", "X-Order: 7", "-d", "a=1", "-d", "@data.txt", "-o", "out.bin"];
  const [evm, solana, mcp] = await Promise.all([
    run(["pay", scripted.url, "--max", "1", ...flags], env),
    run(["pay", shop.products.at(-1).url, "--max", "1"], env),
    run(["agent"], env),
  ]);
  assert.deepEqual([evm.code, evm.stdout], [0, ""], evm.output);
  const { method, headers, body } = scripted.requests.at(-1);
  assert.deepEqual([method, headers["x-order"], body], ["PUT", "7", "a=1&b=2"]);
  assert.equal(readFileSync(join(stack.dir, "out.bin"), "utf8"), "\u001b[2Jgoods");
  assert.match(solana.output, /^Paying on Solana needs the optional package @solana\/kit.*npm install/);
  assert.match(mcp.output, /needs the optional package @modelcontextprotocol\/sdk.*npm install/);
  assert.deepEqual([solana.code, mcp.code], [1, 1]);
});

test("on a terminal pay asks first, and shows none of the seller's control characters", {
  skip: process.platform !== "linux",
}, async () => {
  async function answer(text: string) {
    // util-linux's `script` runs a command on a terminal.
    const command = `"${process.execPath}" "${CLI}" pay ${scripted.url}`;
    const child = spawn("script", ["-qec", command, "/dev/null"], {
      cwd: stack.dir,
      env: { PATH: process.env.PATH, ...shop.env },
    });
    let shown = "";
    child.stdout.on("data", (chunk) => {
      if (!shown.includes("[y/N]") && `${shown}${chunk}`.includes("[y/N]")) child.stdin.write(text);
      shown += chunk;
    });
    const [code] = await once(child, "close");
    return { code, shown };
  }
  const earlier = scripted.payments().length;
  const [no, yes] = await Promise.all([answer("\n"), answer("y\n")]);
  assert.deepEqual([no.code, yes.code, scripted.payments().length], [1, 0, earlier + 1], yes.shown);
  assert.match(yes.shown, /Tides\uFFFD\[8m.*Pay 0.01 USDC on base-sepolia to 0x\w+\?.*\uFFFD\[2Jgoods/s);
});

test("beside dev and with no settings, pay uses dev's buyer on both chains", async (t) => {
  const folder = await createDevFolder();
  t.after(folder.close);
  const dev = await folder.start();
  const named = Object.entries(dev.file.networks).map(
    ([network, { asset, payTo }]: [string, typeof dev.evm]) => ({
      scheme: "exact",
      network,
      asset,
      payTo,
      amount: "10000",
      maxTimeoutSeconds: 60,
    }),
  );
  const { kinds } = (await dev.get("/supported")).body;
  const accepts = named.map((terms) => ({
    ...terms,
    extra: kinds.find(({ network, scheme }) => network === terms.network && scheme === "exact").extra,
  }));
  const seller = await startScriptedSeller(async ({ payment }, response) => {
    if (!payment) return askFor(response, accepts);
    const request = { x402Version: 2, paymentPayload: payment, paymentRequirements: payment.accepted };
    response.writeHead(200, receipt((await dev.post("/settle", request)).body)).end("goods");
  });
  t.after(seller.close);
  await Promise.all(
    [[], ["--network", "solana-devnet"]].map(async (flags) => {
      const { stdout, output } = await runProcess(
        process.execPath,
        [CLI, "pay", seller.url, "--max", "0.01", ...flags],
        { cwd: folder.dir },
      );
      assert.equal(stdout, "goods", output);
    }),
  );
  assert.deepEqual(await dev.earnings(), [CENT, CENT]);
});
