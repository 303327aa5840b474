import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { channelReasons } from "../../../src/protocol/reasons/channels.js";
import { commonReasons } from "../../../src/protocol/reasons/common.js";
import { evmReasons } from "../../../src/protocol/reasons/evm.js";
import { solanaReasons } from "../../../src/protocol/reasons/solana.js";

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
