import { Counter, Registry } from "prom-client";
import type { Events } from "./events.js";

export function createMetrics(events: Events): Registry {
  const registry = new Registry();
  const settlements = new Counter({
    name: "tollkeeper_settlements_total",
    help: "Settlements that reached an outcome.",
    labelNames: ["network", "scheme", "outcome", "reason"],
    registers: [registry],
  });
  events.on("moved", ({ network, scheme, to, reason }) => {
    if (to === "settled" || to === "failed")
      settlements.inc({ network, scheme, outcome: to, reason: reason ?? "" });
  });
  return registry;
}
