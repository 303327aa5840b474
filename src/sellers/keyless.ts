import type { Config } from "../config/config.js";
import { quoted, Refusal } from "../protocol/errors.js";
import type { Caller } from "../settlement/caller.js";

/** An open facilitator spends its operator's gas for anyone, so by default only testnets are open. */
export function keylessCaller({ allowAnonymous, allowedPayTo }: Config): Caller {
  const listed = new Set(allowedPayTo);
  return {
    sellerId: null,
    solo: false,
    mayAsk(network, { requirements: { payTo } }) {
      if (allowAnonymous === false) return new Refusal("unauthorized", "This node needs an API key.");
      if (listed.has(network.family === "evm" ? payTo.toLowerCase() : payTo)) return undefined;
      if (allowAnonymous === undefined && network.testnet) return undefined;
      if (listed.size > 0) {
        const message = `payTo ${quoted(payTo)} is not in this node's ALLOWED_PAY_TO. Have it listed, or use an API key.`;
        return new Refusal("forbidden", message);
      }
      if (allowAnonymous) return undefined;
      const message = `${network.name} needs an API key, or the recipient in this node's ALLOWED_PAY_TO.`;
      return new Refusal("unauthorized", message);
    },
  };
}
