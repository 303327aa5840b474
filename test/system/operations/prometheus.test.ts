import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { cp, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { fileURLToPath } from "node:url";
import { parse, stringify } from "yaml";
import { dashboards } from "../../../scripts/dashboards/index.js";
import { provisionChannels } from "../../support/evm/channels.js";
import { newEvmAccount } from "../../support/evm/payment.js";
import { createHttpClient, type Json } from "../../support/http.js";
import { createIncidents } from "../../support/incidents.js";
import { startProcess } from "../../support/process.js";
import { faults } from "../../support/rpc/proxy.js";
import { startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

const SHIPPED = fileURLToPath(new URL("../../../grafana/prometheus", import.meta.url));
const METRICS_TOKEN = "the-metrics-token-of-this-test";

const stack = await startStack({
  evm: { finalityDepth: 32 },
  solana: true,
  proxy: true,
  env: { METRICS_TOKEN, SETTLE_TIMEOUT_MS: "60000" },
});
const { evm, solana } = stack;
await provisionChannels(evm.client);
// The wallet holds far more than this target, so no top-up is made.
const treasury = newEvmAccount();
await evm.client.setBalance({ address: treasury.address, value: 10n ** 18n });
const env = {
  EVM_TREASURY_KEY: treasury.privateKey,
  TOP_UP_TO_BASE_SEPOLIA: "0.03",
  TOP_UP_DAILY_CAP_BASE_SEPOLIA: "1",
};
const nodes = await Promise.all([stack.startNode({ role: "api" }), stack.startNode({ env })]);
const [api] = nodes;

const folder = join(stack.dir, "prometheus");
await cp(SHIPPED, folder, { recursive: true });
const readYaml = async (name: string) => parse(await readFile(join(folder, name), "utf8"));
const { rules } = (await readYaml("alerts.yml")).groups[0];

// The shipped config, with its token file moved, and then a copy that scrapes only these nodes, and often.
const config = await readYaml("prometheus.yml");
const [job] = config.scrape_configs;
job.authorization.credentials_file = join(folder, "token");
await writeFile(join(folder, "token"), METRICS_TOKEN);
await writeFile(join(folder, "prometheus.yml"), stringify(config));
const static_configs = [{ targets: nodes.map(({ port }) => `127.0.0.1:${port}`) }];
config.scrape_configs = [{ ...job, dns_sd_configs: undefined, static_configs }];
config.global = { scrape_interval: "2s", evaluation_interval: "2s" };
await writeFile(join(folder, "local.yml"), stringify(config));

const server = startProcess(
  "prometheus",
  ["--config.file=local.yml", "--web.listen-address=127.0.0.1:0", "--storage.tsdb.path=data"],
  { cwd: folder },
);
after(() => server.kill().then(stack.close));
const [, address] = await server.until(
  "Prometheus to listen",
  () =>
    server.output().includes("Server is ready") && /msg="Listening on" address=(\S+)/.exec(server.output()),
);
const prometheus = createHttpClient(`http://${address}`);

const now = () => Date.now() / 1000;
/** The tests read as of this moment, since a later scrape that times out hides its node's series until the next. */
let afterTraffic: number;

async function query(expr: string, time = afterTraffic): Promise<{ labels: Json; value: number }[]> {
  const { body, text } = await prometheus.get(`/api/v1/query?query=${encodeURIComponent(expr)}&time=${time}`);
  assert.equal(body?.status, "success", `${expr}: ${text}`);
  return body.data.result.map(({ metric, value }) => ({ labels: metric, value: Number(value[1]) }));
}

const until = (expr: string) => waitFor(expr, async () => (await query(expr, now())).length > 0);
const untilScraped = () => until(`count(up == 1 and timestamp(up) > ${now()}) == 2`);

/** As Grafana would send it. */
const expand = (expr: string, network = ".*") =>
  expr.replaceAll("$network", network).replace(/\$__(rate_interval|range)/g, "15m");

const queries = dashboards.flatMap(({ dashboard }) =>
  (dashboard.panels as Json[]).flatMap(({ title, targets }) =>
    targets.map((target) => ({ title, ...target })),
  ),
);

function promtool(args: string[], input?: string) {
  const { status, stdout, stderr, error } = spawnSync("promtool", args, { cwd: folder, input });
  assert.equal(status, 0, `${error ?? ""}${stdout}${stderr}`);
}

before(async () => {
  const incidents = createIncidents(stack, api);
  await untilScraped();
  // Series by method or refusal appear with their first count, and a rate needs them to rise after that.
  for (let round = 0; round < 2; round++) {
    await incidents.burst(10, nodes);
    await incidents.channel();
    await api.post("/verify", evm.pay(await evm.buyer(0n)).body);
    const { body } = await solana.pay(solana.buyer());
    assert.equal((await api.post("/verify", body)).body.isValid, true);
    assert.equal((await api.post("/settle", body)).body.success, true);
    await untilScraped();
  }
  await incidents.failure();
  await incidents.reorg({ lost: true });
  await incidents.stuck(untilScraped);
  const payment = evm.pay(await evm.buyer());
  const heal = evm.proxy.intercept(faults.rateLimit());
  assert.equal((await api.post("/verify", payment.body)).status, 503);
  heal();
  await incidents.finality();
  await until("min(tollkeeper_rpc_up) == 1");
  // Twice, so that the last series to appear have a rate.
  await untilScraped();
  await untilScraped();
  afterTraffic = await waitFor("a moment at which both nodes were up", async () => {
    const moment = now();
    // A scrape is dated by its start, so one that is under way may yet fail before this moment.
    await untilScraped();
    return (await query("count(up == 1) == 2", moment)).length > 0 && moment;
  });
});

test("promtool passes the config, the rules, their unit tests and each role's metrics", async () => {
  promtool(["check", "config", "prometheus.yml"]);
  promtool(["test", "rules", "alerts.test.yml"]);
  for (const each of nodes) {
    const { status, text } = await each.get("/metrics", {
      headers: { authorization: `Bearer ${METRICS_TOKEN}` },
    });
    assert.equal(status, 200);
    promtool(["check", "metrics"], text);
  }
});

test("the treasury's balance is scraped, with the top-ups that it can still pay for", async () => {
  const valuesOf = async (metric: string) =>
    (await query(metric)).map(({ labels, value }) => [labels.network, labels.wallet, value]);
  assert.deepEqual(await valuesOf("tollkeeper_treasury_balance"), [[evm.network, treasury.address, 1]]);
  assert.deepEqual(await valuesOf("tollkeeper_treasury_top_ups_left"), [[evm.network, treasury.address, 33]]);
});

test("every dashboard query gives numbers, with the labels that its legend names", async () => {
  for (const { title, expr, legendFormat } of queries) {
    const results = (await query(expand(expr))).filter(({ value }) => Number.isFinite(value));
    assert.ok(results.length > 0, `${title}: ${expr}`);
    for (const [, label] of legendFormat.matchAll(/{{(\w+)}}/g)) {
      assert.ok(
        results.some(({ labels }) => label in labels),
        `${title}: no ${label}`,
      );
    }
  }
});

test("every query has been above zero, but for what this traffic does not cause", async () => {
  const flat = [];
  for (const { title, expr, legendFormat } of queries) {
    const risen = await query(`max_over_time((${expand(expr)})[10m:1s]) > 0`);
    if (risen.length === 0) flat.push(`${title}: ${legendFormat}`);
  }
  assert.deepEqual(flat, ["Webhook backlog: events"]);
});

test("the selector offers each network, and narrows the panels to it", async () => {
  const [{ query: selector }] = dashboards[0].dashboard.templating.list as Json[];
  const [, metric, label] = /^label_values\((\w+), (\w+)\)$/.exec(selector);
  const offered = (await query(`group by (${label}) (${metric})`)).map(({ labels }) => labels[label]);
  assert.deepEqual(offered.sort(), [evm.network, solana.network]);
  for (const { title, expr } of queries) {
    const results = await query(expand(expr, solana.network));
    assert.ok(
      results.every(({ labels }) => labels.network !== evm.network),
      title,
    );
  }
});

test("two replicas do not double what the ledger and the wallets hold", async () => {
  const shown = async (title: string) =>
    (await query(expand(queries.find((each) => each.title === title).expr, evm.network))).map(
      ({ value }) => value,
    );
  assert.deepEqual(await shown("Undelivered successes"), [1]);
  assert.deepEqual((await shown("Balance")).map(Math.round), [100]);
});

test("every alert reads series that exist, and those fire whose cause the traffic held", async () => {
  for (const { alert, expr } of rules) {
    await query(expr);
    for (const [selector] of expr.matchAll(/\b(up|tollkeeper_\w+)\b({.*?})?/g)) {
      assert.ok((await query(selector)).length > 0, `${alert}: ${selector}`);
    }
  }
  await until('ALERTS{alertname="TollkeeperSettlementUndone", alertstate="firing"}');
  const firing = await query('ALERTS{alertstate="firing"}', now());
  assert.deepEqual(firing.map(({ labels }) => `${labels.alertname} ${labels.network}`).sort(), [
    `TollkeeperReorg ${evm.network}`,
    `TollkeeperSettlementUndone ${evm.network}`,
  ]);
});
