import { Command } from "commander";
import { version } from "../config/version.js";
import { registerAgent } from "./agent/index.js";
import { registerBackup } from "./backup/index.js";
import { registerDenylist } from "./denylist.js";
import { registerDev } from "./dev.js";
import { registerDoctor } from "./doctor/index.js";
import { registerFund } from "./fund.js";
import { registerInit } from "./init.js";
import { registerKeys } from "./keys.js";
import { example } from "./operate.js";
import { registerPay } from "./pay/index.js";
import { registerSellers } from "./sellers.js";
import { registerServe } from "./serve.js";
import { registerWallets } from "./wallets/index.js";

export function createProgram(): Command {
  const program = new Command("tollkeeper")
    .description("A self-hosted x402 facilitator.")
    .version(version)
    .addHelpText("after", example("dev", "init --networks base-sepolia", "keys create --seller acme"));
  registerDev(program);
  registerFund(program);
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
  return program;
}
