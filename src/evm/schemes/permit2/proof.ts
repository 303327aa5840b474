import type { Hex } from "../../abi.js";
import { keccakText } from "../../crypto.js";
import { isTransferLog, type Log, TRANSFER_TOPIC, topic } from "../../logs.js";
import type { Method } from "../method.js";
import type { X402Proxy } from "./proxy.js";

const SETTLED = new Set<Hex | undefined>([keccakText("Settled()"), keccakText("SettledWithPermit()")]);

/**
 * Permit2 logs nothing when it spends a nonce, and the proxies' events have no fields. What is left as proof
 * is the token's last Transfer before such an event. A fee that the token takes afterwards spoils it, rightly.
 */
export function evidenceOf(proxy: X402Proxy): Pick<Method, "spendFilter" | "isMadeBy" | "proofs"> {
  return {
    spendFilter: ({ asset, payer, payTo }) => ({
      address: asset,
      topics: [TRANSFER_TOPIC, topic(payer), topic(payTo)],
    }),

    // A direct call is read by position, since the payer chooses bytes that could quote another payment.
    isMadeBy(call, { to, input }) {
      const terms = proxy.termsOf(call.data) as string;
      return to?.toLowerCase() === proxy.address ? proxy.termsOf(input) === terms : input.includes(terms);
    },

    proofs(logs) {
      const unclaimed: Log[] = [];
      const lastOfToken = new Map<Hex, Log>();
      for (const log of logs) {
        if (log.topics[0] === TRANSFER_TOPIC) lastOfToken.set(log.address, log);
        if (log.address !== proxy.address || !SETTLED.has(log.topics[0])) continue;
        unclaimed.push(...lastOfToken.values());
        lastOfToken.clear();
      }
      return (transfer) => {
        const place = unclaimed.findIndex((log) => isTransferLog(log, transfer));
        return place < 0 ? undefined : unclaimed.splice(place, 1)[0];
      };
    },
  };
}
