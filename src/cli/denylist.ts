import type { Command } from "commander";
import { z } from "zod";
import { deny, listDenied, undeny } from "../sellers/deny-list.js";
import { addressSchema } from "../sellers/fields.js";
import { operate, parseInput } from "./operate.js";

export function registerDenylist(program: Command): void {
  const denylist = program.command("denylist").description("addresses that may neither pay nor be paid");

  denylist
    .command("list")
    .description("print the addresses")
    .action(async () => {
      for (const address of await operate(listDenied)) console.log(address);
    });

  for (const [verb, description, change] of [
    ["add", "refuse payments from and to these addresses", deny],
    ["remove", "serve these addresses again", undeny],
  ] as const) {
    denylist
      .command(`${verb} <addresses...>`)
      .description(description)
      .action(async (given: string[]) => {
        const entries = given.join().match(/[^\s,]+/g) ?? [];
        const addresses = parseInput(z.array(addressSchema), entries, ([at]) => `address ${Number(at) + 1}`);
        const listed = await operate((database) =>
          change(database, addresses).then(() => listDenied(database)),
        );
        console.log(`Addresses on the deny list: ${listed.length}.`);
      });
  }
}
