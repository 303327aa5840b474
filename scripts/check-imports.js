// Fails on an import that points up the layers of src/, and on a circle of files. Imports of types count.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

/** The folders of src/. Each may import those on later lines, and none on its own line. */
const LAYERS = [
  ["cli"],
  ["node", "devnet", "buyer"],
  ["console"],
  ["http"],
  ["links", "discovery"],
  ["sellers"],
  ["settlement"],
  ["evm", "solana"],
  ["ledger"],
  ["database", "rpc", "signers"],
  ["telemetry"],
  ["config"],
  ["protocol", "async", "browser"],
];
const RELATIVE_IMPORT = /\b(?:from |import |import\(\s*)"(\.\.?\/[^"]+)"/g;

function sourcesIn(folder) {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return entry.name === "node_modules" ? [] : sourcesIn(path);
    return /\.[jt]s$/.test(path) ? [path] : [];
  });
}

function importsOf(file) {
  return [...readFileSync(file, "utf8").matchAll(RELATIVE_IMPORT)].map(([, specifier]) => {
    const path = join(dirname(file), specifier);
    return existsSync(path) ? path : path.replace(/\.js$/, ".ts");
  });
}

const folderOf = (file) => /^src\/([^/]+)\//.exec(file)?.[1];
const layerOf = (file) => LAYERS.findIndex((layer) => layer.includes(folderOf(file)));

function layerProblems(file, imports) {
  if (!file.startsWith("src/")) return [];
  if (layerOf(file) < 0) return [`${file} is in no layer. Add its folder to scripts/check-imports.js.`];
  return imports
    .filter((target) => folderOf(target) !== folderOf(file) && layerOf(target) <= layerOf(file))
    .map((target) => `${file} imports ${target}, which is not in a lower layer.`);
}

function circles(graph) {
  const seen = new Set();
  function visit(file, trail) {
    if (trail.includes(file))
      return [`A circle: ${[...trail.slice(trail.indexOf(file)), file].join(" -> ")}`];
    if (seen.has(file)) return [];
    seen.add(file);
    return (graph.get(file) ?? []).flatMap((target) => visit(target, [...trail, file]));
  }
  return [...graph.keys()].flatMap((file) => visit(file, []));
}

const files = ["src", "test", "bench", "scripts", "examples"].flatMap(sourcesIn);
const graph = new Map(files.map((file) => [file, importsOf(file)]));
const problems = [
  ...[...graph].flatMap(([file, imports]) => layerProblems(file, imports)),
  ...circles(graph),
];
for (const problem of problems) console.error(problem);
if (problems.length > 0) process.exitCode = 1;
