import type { Chain } from "../../protocol/chain.js";
import type { SignerHealth } from "../../signers/health.js";
import type { Instruments } from "../../telemetry/instruments.js";

/** Returns the function that sets the gauge from memory. A key is named by its address, never by its id or URI. */
export function gaugeSigners(make: Instruments, chains: Chain[], health: SignerHealth): () => void {
  const up = make.gauge(
    "signer_up",
    "1 if this process can sign for the wallet, treasury or channel authorizer.",
    ["network", "wallet"],
  );

  return () => {
    for (const { network, display } of chains) {
      for (const address of health.addresses(network)) {
        up.set({ network: network.id, wallet: display(address) }, Number(health.isUp(address)));
      }
    }
  };
}
