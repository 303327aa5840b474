// Agent keys, one file each. A file holds the key's hash, and is read on every request, so a revocation holds at once.
import { createHash, randomBytes } from "node:crypto";
import { join } from "node:path";
import { z } from "zod";
import { SetupError } from "../../protocol/errors.js";
import { listFiles, readFile, replaceFile } from "./files.js";

const keySchema = z.object({
  format: z.literal(1),
  id: z.string(),
  name: z.string(),
  /** In whole tokens, as is `budget`. */
  max: z.string(),
  budget: z.string(),
  hosts: z.array(z.string()),
  allowPrivate: z.boolean(),
  createdAt: z.string(),
  revokedAt: z.string().optional(),
  sha256: z.string(),
});

export type AgentKey = z.infer<typeof keySchema>;
type Grant = Pick<AgentKey, "name" | "max" | "budget" | "hosts" | "allowPrivate">;

interface AgentKeys {
  /** The secret is not stored, and cannot be shown again. */
  create(grant: Grant): { key: AgentKey; secret: string };
  list(): AgentKey[];
  revoke(id: string): AgentKey;
  /** Undefined for a key that is unknown or revoked. */
  find(secret: string): AgentKey | undefined;
}

const hashOf = (secret: string): string => createHash("sha256").update(secret).digest("hex");
const idOf = (hash: string): string => `agent_${hash.slice(0, 16)}`;

export function openAgentKeys(buyerFolder: string): AgentKeys {
  const folder = join(buyerFolder, "keys");
  const pathOf = (id: string): string => join(folder, `${id}.json`);

  function list(): AgentKey[] {
    return listFiles(folder, /^agent_[\da-f]{16}\.json$/)
      .flatMap((name) => readFile(join(folder, name), keySchema) ?? [])
      .sort((a, b) => a.createdAt.localeCompare(b.createdAt));
  }

  return {
    list,
    create(grant) {
      const secret = `tk_agent_${randomBytes(24).toString("hex")}`;
      const sha256 = hashOf(secret);
      const createdAt = new Date().toISOString();
      const key: AgentKey = { format: 1, id: idOf(sha256), ...grant, createdAt, sha256 };
      replaceFile(pathOf(key.id), key);
      return { key, secret };
    },
    revoke(id) {
      const key = list().find((one) => one.id === id);
      if (!key) throw new SetupError('No agent key has that id. "tollkeeper agent keys list" shows the ids.');
      const revoked = { ...key, revokedAt: key.revokedAt ?? new Date().toISOString() };
      replaceFile(pathOf(id), revoked);
      return revoked;
    },
    find(secret) {
      const sha256 = hashOf(secret);
      const key = readFile(pathOf(idOf(sha256)), keySchema);
      return key?.sha256 === sha256 && !key.revokedAt ? key : undefined;
    },
  };
}
