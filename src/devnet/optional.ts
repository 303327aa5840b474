// Locates the files of optional dependencies.
import { createRequire } from "node:module";
import { SetupError } from "../protocol/errors.js";

/** The path of a file in an optional package, or without `file` of its entry point, as seen from the file `from`. */
export function resolveOptional(name: string, file?: string, from: string = import.meta.url): string {
  try {
    return createRequire(from).resolve(file ? `${name}/${file}` : name);
  } catch {
    throw new SetupError(
      `The local chains need the optional package ${name}. Install it with "npm install --include=optional".`,
    );
  }
}

/** The local Solana chain imports this package, so its absence must be explained before that is loaded. */
export function requireSolanaTokens(): void {
  resolveOptional("@solana/spl-token");
}
