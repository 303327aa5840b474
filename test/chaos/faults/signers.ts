import type { KmsBehaviour } from "../../support/signers/kms.js";
import { type Fault, onceItHits, spell } from "./fault.js";

function signerFault(name: string, behaviours: KmsBehaviour[]): Fault {
  return {
    name,
    part: "signer",
    async strike({ kms }, random) {
      const before = kms.counts.requests;
      kms.set(random.pick(behaviours));
      await spell(random);
      const hit = await onceItHits(() => kms.counts.requests - before);
      kms.set({ fault: undefined, delayMs: undefined });
      return hit;
    },
  };
}

export const SIGNER_FAULTS: Fault[] = [
  signerFault("Signer: outage", [{ fault: "away" }, { fault: "stall" }, { fault: "internal" }]),
  signerFault("Signer: slow or throttled", [{ fault: "throttle" }, { delayMs: 400 }, { delayMs: 1500 }]),
];
