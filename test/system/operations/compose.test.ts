import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { DCLinter } from "dclint";
import { parse } from "yaml";
import { localUrl } from "../../../src/config/values.js";
import type { Json } from "../../support/http.js";

const inProject = (path: string) => new URL(`../../../${path}`, import.meta.url);
const text = readFileSync(inProject("docker-compose.yml"), "utf8");
const compose = parse(text, { merge: true });
const services = Object.entries<Json>(compose.services);

test("the file follows the Compose specification, which a misspelt key does not", async (t) => {
  const folder = await mkdtemp(join(tmpdir(), "tollkeeper-test-"));
  t.after(() => rm(folder, { recursive: true }));
  async function violations(content: string) {
    const path = join(folder, "docker-compose.yml");
    await writeFile(path, content);
    const [{ messages }] = await new DCLinter({
      rules: {},
      quiet: true,
      debug: false,
      exclude: [],
    }).lintFiles([path], false);
    return messages.filter(({ rule }) => /^(invalid|unknown)-/.test(rule)).map(({ rule }) => rule);
  }
  assert.deepEqual(await violations(text), []);
  assert.deepEqual(await violations(text.replace("read_only:", "readonly:")), ["invalid-schema"]);
});

test("images are pinned and checked for health, ports are on loopback, and what is mounted exists", () => {
  for (const [name, { image, healthcheck, ports = [], volumes = [] }] of services) {
    if (image) assert.ok(/:v?\d+\.\d+/.test(image) && healthcheck.test, name);
    for (const port of ports) assert.match(port, /^127\.0\.0\.1:/);
    for (const [source] of volumes.map((volume) => volume.split(":"))) {
      assert.ok(source.startsWith(".") ? existsSync(inProject(source)) : source in compose.volumes, source);
    }
  }
});

test("no secret has a default", () => {
  const secrets = services.flatMap(([, { environment = {} }]) =>
    Object.entries<string>(environment).filter(([name]) => /PASSWORD|TOKEN|KEY/.test(name)),
  );
  assert.equal(secrets.length, 4);
  for (const [name, value] of secrets) assert.match(value, /^\$\{\w+:\?[^}]+\}$/, name);
});

test("Prometheus looks for each node, and for its token, where Compose puts them", () => {
  const [job] = parse(readFileSync(inProject("grafana/prometheus/prometheus.yml"), "utf8")).scrape_configs;
  const { node, dev, prometheus } = compose.services;
  assert.deepEqual(
    job.dns_sd_configs.map(({ names, port }) => [names, port]),
    [node, dev].map(({ networks, environment }) => [networks.default.aliases, Number(environment.PORT)]),
  );
  assert.equal(job.authorization.credentials_file, `/run/secrets/${prometheus.secrets[0]}`);
});

test("dev announces the address at which its published port is reached", () => {
  const { command, environment } = compose.services.dev;
  assert.equal(localUrl(command.at(-1), environment.PORT), "http://127.0.0.1:4023");
});
