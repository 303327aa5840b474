import { loadBuyerFolder } from "../../buyer/config.js";
import { printable } from "../../buyer/errors.js";
import { parseHosts } from "../../buyer/limits.js";
import { type AgentKey, openAgentKeys } from "../../buyer/store/agent-keys.js";
import { formatTokens, parseTokens } from "../../buyer/tokens.js";
import { readEnvironment } from "../../config/load.js";
import { SetupError } from "../../protocol/errors.js";
import { printJson, printTable } from "../operate.js";
import { parseFlag } from "../pay/flags.js";

const REQUIRED = ["name", "max", "budget", "hosts"] as const;

type CreateFlags = Partial<Record<(typeof REQUIRED)[number], string>> & {
  allowPrivate?: boolean;
  json?: boolean;
};

const openKeys = (): ReturnType<typeof openAgentKeys> => openAgentKeys(loadBuyerFolder(readEnvironment()));
const shown = ({ format, sha256, ...key }: AgentKey): object => key;

function parseName(text: string): string {
  if (text.length <= 64 && text === printable(text)) return text;
  throw new SetupError("must be at most 64 characters, without control characters");
}

export function createKey(flags: CreateFlags): void {
  const missing = REQUIRED.filter((name) => !flags[name]?.trim());
  if (missing.length > 0) throw new SetupError(`An agent key needs --${missing.join(", --")}.`);
  const { name, max, budget, hosts } = flags as Required<CreateFlags>;
  const { key, secret } = openKeys().create({
    name: parseFlag("--name", name, parseName),
    max: formatTokens(parseFlag("--max", max, parseTokens)),
    budget: formatTokens(parseFlag("--budget", budget, parseTokens)),
    hosts: parseFlag("--hosts", hosts, parseHosts),
    allowPrivate: flags.allowPrivate === true,
  });
  if (flags.json) printJson({ ...shown(key), key: secret });
  else console.log(`Created ${key.id} for ${key.name}. The key is shown only this once:\n\n  ${secret}\n`);
}

export function listKeys({ json }: { json?: boolean }): void {
  const keys = openKeys().list();
  if (json) {
    printJson(keys.map(shown));
    return;
  }
  printTable(
    ["ID", "NAME", "MAX", "BUDGET", "HOSTS", "PRIVATE", "STATUS"],
    keys.map((key) => [
      key.id,
      key.name,
      key.max,
      key.budget,
      key.hosts.join(),
      key.allowPrivate ? "allowed" : "no",
      key.revokedAt ? "revoked" : "active",
    ]),
  );
}

export function revokeKey(id: string): void {
  const key = openKeys().revoke(id.trim());
  console.log(`Revoked ${key.id} of ${key.name}.`);
}
