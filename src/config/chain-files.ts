import { readdirSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { SetupError } from "../protocol/errors.js";
import { isFields } from "../protocol/fields.js";
import type { Network } from "../protocol/network.js";
import type { Fields } from "../protocol/payment.js";
import { NETWORK_NAME, parseChainFile } from "./chain-schema.js";
import type { Problems } from "./problems.js";
import { fileError, readTextFile } from "./text-file.js";

/** Every known network by name. One whose file is bad is there, as `undefined`. */
export type Catalogue = Map<string, Network | undefined>;

const SHIPPED = fileURLToPath(new URL("../../chains", import.meta.url));

function merge(base: Fields, override: Fields): Fields {
  const merged = Object.entries(override).map(([key, value]) => {
    const under = base[key];
    return [key, isFields(under) && isFields(value) ? merge(under, value) : value];
  });
  return { ...base, ...Object.fromEntries(merged) };
}

function readFields(path: string): Fields {
  const text = readTextFile(path, "the file");
  if (text.includes("\uFFFD")) throw new SetupError("holds bytes that are not UTF-8; save it as UTF-8");
  let content: unknown;
  try {
    content = JSON.parse(text);
  } catch (error) {
    // The parser's message quotes the file, which may hold an RPC's key.
    const position = /at position (\d+)/.exec(String(error))?.[1];
    const where = position ? ` at line ${text.slice(0, Number(position)).split("\n").length}` : "";
    throw new SetupError(`is not valid JSON${where}; use double quotes, and no comments or trailing commas`);
  }
  if (!isFields(content)) throw new SetupError("must hold one JSON object");
  return content;
}

/** Paths by network name. Hidden files are editors' and Kubernetes' own. */
function filesIn(folder: string): Map<string, string> {
  let files: string[];
  try {
    files = readdirSync(folder).filter((file) => /^[^.].*\.json$/i.test(file));
  } catch (error) {
    throw fileError("names a folder that", error);
  }
  const paths = new Map<string, string>();
  for (const file of files.sort()) {
    const name = file.slice(0, -".json".length).toLowerCase().replaceAll("_", "-");
    if (!NETWORK_NAME.test(name)) throw new SetupError(`rename ${file} with letters, digits and dashes only`);
    if (paths.has(name)) throw new SetupError(`holds two files for ${name}; keep one`);
    paths.set(name, join(folder, file));
  }
  return paths;
}

/** The shipped chain files, with those of `chainsDir` laid over them. */
export function loadCatalogue(chainsDir: string | undefined, problems: Problems): Catalogue {
  const shipped = filesIn(SHIPPED);
  const own = (chainsDir ? problems.attempt("CHAINS_DIR", () => filesIn(chainsDir)) : undefined) ?? [];
  const catalogue: Catalogue = new Map();
  for (const [name, path] of new Map([...shipped, ...own])) {
    const basePath = shipped.get(name);
    const network = problems.attempt(path, () => {
      const base = basePath && basePath !== path ? readFields(basePath) : {};
      return parseChainFile(name, merge(base, readFields(path)));
    });
    catalogue.set(name, network);
  }
  return catalogue;
}

/** Those whose files are good. */
export const networksOf = (catalogue: Catalogue): Network[] =>
  [...catalogue.values()].flatMap((one) => one ?? []);
