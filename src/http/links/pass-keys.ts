// The keys that sign passes: published to everyone, and rotated by the operator.
import { z } from "zod";
import type { PassKeys } from "../../links/pass-keys.js";
import { OPEN_TO_ANY_ORIGIN } from "../cors.js";
import type { Server } from "../server.js";

const tags = ["links"];
const response = {
  200: z.object({ keys: z.array(z.unknown()).describe("The key that signs comes first.") }),
};

export function registerJwks(server: Server, keys: PassKeys): void {
  server.get(
    "/.well-known/jwks.json",
    { config: OPEN_TO_ANY_ORIGIN, schema: { tags, summary: "The public keys of passes", response } },
    async (_, reply) => reply.header("cache-control", "max-age=60").send({ keys: await keys.published() }),
  );
}

export function registerKeyRotation(server: Server, keys: PassKeys): void {
  const body = z.strictObject({
    revoke: z.boolean().default(false).describe("Withdraws all keys at once, and so voids every pass."),
  });
  server.post(
    "/v1/pass-keys/rotate",
    { schema: { tags, summary: "Sign passes with a new key", body, response } },
    async ({ body }) => {
      await keys.rotate(body.revoke);
      return { keys: await keys.published() };
    },
  );
}
