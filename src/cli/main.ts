#!/usr/bin/env node
import { Command } from "commander";
import { version } from "../config/version.js";
import { SetupError } from "../protocol/errors.js";
import { registerAgent } from "./agent/index.js";
import { registerBackup } from "./backup/index.js";
import { registerDenylist } from "./denylist.js";
import { registerDev } from "./dev.js";
import { registerDoctor } from "./doctor/index.js";
import { registerInit } from "./init.js";
import { registerKeys } from "./keys.js";
import { registerPay } from "./pay/index.js";
import { registerSellers } from "./sellers.js";
import { registerServe } from "./serve.js";
import { registerWallets } from "./wallets/index.js";

const program = new Command("tollkeeper").description("A self-hosted x402 facilitator.").version(version);
registerDev(program);
registerInit(program);
registerDoctor(program);
registerServe(program);
registerWallets(program);
registerKeys(program);
registerSellers(program);
registerDenylist(program);
registerBackup(program);
registerPay(program);
registerAgent(program);

try {
  await program.parseAsync();
} catch (error) {
  const { scrub } = await import("../telemetry/logger.js");
  console.error(error instanceof SetupError ? error.message : scrub(String(error)));
  process.exit(1);
}
