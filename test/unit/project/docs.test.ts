import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { parseEnvFile } from "../../../src/config/env-file.js";
import { channelReasons } from "../../../src/protocol/reasons/channels.js";
import { commonReasons } from "../../../src/protocol/reasons/common.js";
import { evmReasons } from "../../../src/protocol/reasons/evm.js";
import { solanaReasons } from "../../../src/protocol/reasons/solana.js";
import { folderWith } from "../../support/config.js";

const read = (path: string) => readFileSync(path, "utf8");
const pages = readdirSync("docs", { recursive: true, encoding: "utf8" }).filter((name) =>
  name.endsWith(".md"),
);

test("every reason is documented, and each common one with its status", () => {
  const rows = read("docs/reference/api.md").split("\n");
  for (const [reason, status] of Object.entries(commonReasons)) {
    const row = rows.find((line) => line.split("|")[1]?.includes(`\`${reason}\``));
    assert.equal(Number(row?.split("|")[2]), status, reason);
  }
  for (const [page, reasons] of Object.entries({
    "docs/reference/payments.md": { ...evmReasons, ...solanaReasons },
    "docs/sell/channels.md": channelReasons,
  })) {
    assert.deepEqual(
      Object.keys(reasons).filter(
        (reason) => !read(page).includes(`\`${reason.replace(/^invalid_batch_settlement_evm_/, "")}\``),
      ),
      [],
    );
  }
});

test("the README lists every page", () => {
  assert.deepEqual(
    pages.filter((name) => !read("README.md").includes(`(docs/${name})`)),
    [],
  );
});

test("every link between pages leads to a file and a heading", () => {
  const anchors = (path: string) =>
    [...read(path).matchAll(/^#+ (.+)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = ["README.md", ...pages.map((name) => `docs/${name}`)].flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)].flatMap(([link, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page;
      return existsSync(target) && (!anchor || anchors(target).includes(anchor)) ? [] : `${page}: ${link}`;
    }),
  );
  assert.deepEqual(broken, []);
});

test("the Compose steps add private secrets once, and leave the shell's umask as it was", () => {
  const [, steps] = /```sh\n([^`]*POSTGRES_PASSWORD[^`]*)```/.exec(read("docs/start/server.md"));
  const script = `umask 022\n${steps.replace(/^docker .*$/gm, "")}\numask`;
  for (const files of [{}, { ".env": "NETWORKS=base" }]) {
    const cwd = folderWith(files);
    const path = join(cwd, ".env");
    const run = () => execFileSync("sh", ["-ec", script], { cwd, encoding: "utf8" });

    assert.equal(run().trim(), "0022");
    assert.equal(statSync(path).mode & 0o777, 0o600);
    const written = read(path);
    const { POSTGRES_PASSWORD, GRAFANA_PASSWORD, METRICS_TOKEN, ...others } = parseEnvFile(written);
    for (const secret of [POSTGRES_PASSWORD, GRAFANA_PASSWORD, METRICS_TOKEN])
      assert.match(secret, /^[0-9a-f]{48}$/);
    assert.deepEqual(others, ".env" in files ? { NETWORKS: "base" } : {});
    run();
    assert.equal(read(path), written);
  }
});
