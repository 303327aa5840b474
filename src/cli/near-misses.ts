import { readEnvironment } from "../config/load.js";
import { findNearMisses, type SettingName } from "../config/near-misses.js";
import type { Environment } from "../config/reader.js";

/**
 * Reads the environment, and warns of each near miss of the settings that a command `uses`: by default all. The
 * warnings come before any setting is parsed, since a mistyped name is often why one is missing.
 */
export function readCheckedEnvironment(uses?: readonly SettingName[]): Environment {
  const env = readEnvironment();
  for (const { setting, message } of findNearMisses(env)) {
    if (!uses || uses.includes(setting)) console.error(`Warning: ${message}`);
  }
  return env;
}
