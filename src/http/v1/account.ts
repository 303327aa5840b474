import { z } from "zod";
import type { Directory } from "../../sellers/directory.js";
import { modeSchema } from "../../sellers/fields.js";
import { keySchema } from "../../sellers/keys.js";
import { sellerSchema } from "../../sellers/sellers.js";
import type { Server } from "../server.js";

const accountSchema = z.object({
  role: z.enum(["seller", "operator"]),
  seller: z.string().nullable(),
  mode: modeSchema.nullable(),
  scopes: keySchema.shape.scopes,
  policy: sellerSchema.shape.policy
    .nullable()
    .describe("Null for the operator, and for a key with only `pay`."),
  links: z.boolean().describe("Whether this node has payment links on."),
});

export function registerAccount(server: Server, directory: Directory, links: boolean): void {
  server.get(
    "/v1/account",
    {
      schema: {
        tags: ["records"],
        summary: "Whose key or token this is, and what it may do",
        response: { 200: accountSchema },
      },
    },
    ({ account }): z.infer<typeof accountSchema> => {
      if (!account) return { role: "operator", seller: null, mode: null, scopes: [], policy: null, links };
      const { seller, mode, scopes } = account;
      const policy = scopes.some((scope) => scope !== "pay") ? account.policy : null;
      return { role: "seller", seller: directory.nameOf(seller), mode, scopes, policy, links };
    },
  );
}
