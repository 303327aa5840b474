import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { test } from "node:test";

const PACKAGES = ["@modelcontextprotocol/sdk", "@x402/svm", "@solana/kit"];

test("an install without optional packages has none of the paying side's", () => {
  const { packages } = JSON.parse(readFileSync("package-lock.json", "utf8"));
  for (const name of PACKAGES) {
    assert.ok(name in packages[""].optionalDependencies, name);
    const { optional, devOptional } = packages[`node_modules/${name}`];
    assert.ok(optional || devOptional, `${name} is needed by a package that is always installed`);
  }
});

test("the source builds without them, since it imports only packages that are always installed", () => {
  const { dependencies } = JSON.parse(readFileSync("package.json", "utf8"));
  const imported = ["src/buyer", "src/cli/pay", "src/cli/agent"]
    .flatMap((folder) => readdirSync(folder, { recursive: true }).map((name) => `${folder}/${name}`))
    .filter((path) => path.endsWith(".ts"))
    .flatMap((path) => [
      ...readFileSync(path, "utf8").matchAll(/(?:from |import\()"((?:@[\w-]+\/)?[\w-]+)["/]/g),
    ])
    .map(([, name]) => name);
  assert.ok(imported.includes("@x402/evm"));
  assert.deepEqual(
    imported.filter((name) => !(name in dependencies)),
    [],
  );
});

test("no package that is always installed needs TypeScript", () => {
  const { packages } = JSON.parse(readFileSync("package-lock.json", "utf8"));
  const { dev, devOptional } = packages["node_modules/typescript"];
  assert.ok(dev || devOptional);
});

test("an install without the compiler succeeds and says that nothing is built, but nothing is packed then", (t) => {
  const cwd = mkdtempSync(join(tmpdir(), "tollkeeper-test-"));
  t.after(() => rmSync(cwd, { recursive: true }));
  const prepare = (npm_command: string) =>
    spawnSync(process.execPath, [resolve("scripts/prepare.js")], {
      cwd,
      env: { PATH: process.env.PATH, npm_command },
      encoding: "utf8",
    });
  const { status, stderr } = prepare("ci");
  assert.equal(status, 0);
  assert.match(stderr, /not built/);
  assert.notEqual(prepare("pack").status, 0);
});
