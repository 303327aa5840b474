// The networks that a policy, a budget or a record may name, whether or not this node serves them.
import { loadCatalogue } from "../config/chain-files.js";
import { createProblems } from "../config/problems.js";
import type { Network } from "../protocol/network.js";

/** Every network that has a valid chain file. Reporting a bad file is left to `serve` and `doctor`. */
export function definedNetworks(chainsDir: string | undefined): Network[] {
  return [...loadCatalogue(chainsDir, createProblems()).values()].filter((network) => network !== undefined);
}
