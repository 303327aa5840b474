// Compiles the Solidity in src/devnet/evm/stand-ins into the bytecode that ships beside it.
import { createHash } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";

const folder = new URL("../src/devnet/evm/stand-ins/", import.meta.url);

function compilerInput(output = "evm.deployedBytecode.object") {
  const files = readdirSync(folder).filter((file) => file.endsWith(".sol"));
  const sources = files
    .sort()
    .map((file) => [file, { content: readFileSync(new URL(file, folder), "utf8") }]);
  return JSON.stringify({
    language: "Solidity",
    sources: Object.fromEntries(sources),
    settings: {
      evmVersion: "cancun",
      viaIR: true,
      optimizer: { enabled: true },
      metadata: { appendCBOR: false },
      outputSelection: { "*": { "*": [output] } },
    },
  });
}

/** Compiling takes seconds, so a test compares this with the hash that stands beside the bytecode. */
export const hashStandIns = () => createHash("sha256").update(compilerInput()).digest("hex");

/** Gives the compiler's `output` by contract name. */
export function compileStandIns(output) {
  const solc = createRequire(import.meta.url)("solc");
  const { errors = [], contracts } = JSON.parse(solc.compile(compilerInput(output)));
  const failure = errors.find(({ severity }) => severity === "error");
  if (failure) throw new Error(failure.formattedMessage);
  return Object.assign({}, ...Object.values(contracts));
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const lines = [
    "// Written by scripts/compile-stand-ins.js from the Solidity in this folder. Do not edit.",
    `export const SOURCE_HASH: string = "${hashStandIns()}";`,
    "export const BYTECODE = {",
    ...Object.entries(compileStandIns())
      .map(([name, { evm }]) => [name, evm.deployedBytecode.object])
      .filter(([, code]) => code)
      .map(([name, code]) => `  ${name}:\n    "0x${code}" as \`0x\${string}\`,`),
    "};\n",
  ];
  writeFileSync(new URL("bytecode.ts", folder), lines.join("\n"));
}
