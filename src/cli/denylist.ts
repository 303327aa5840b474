import { createReadStream } from "node:fs";
import { buffer } from "node:stream/consumers";
import type { Command } from "commander";
import { z } from "zod";
import { absolutePath, fileError } from "../config/text-file.js";
import { Refusal, SetupError } from "../protocol/errors.js";
import { MAX_FILE_BYTES, readDenyFile } from "../sellers/deny-file.js";
import { deny, listDenied, undeny } from "../sellers/deny-list.js";
import { addressSchema } from "../sellers/fields.js";
import { example, operate, parseInput } from "./operate.js";

const SAMPLE = "0x1234567890123456789012345678901234567890";

async function readAddresses(path: string): Promise<string[]> {
  // One byte over the limit is enough to refuse a file of any size.
  const bytes = await buffer(createReadStream(absolutePath(path), { end: MAX_FILE_BYTES })).catch((error) => {
    throw fileError("The deny list's file", error);
  });
  const addresses = readDenyFile(bytes);
  if (addresses instanceof Refusal) throw new SetupError(addresses.message);
  return addresses;
}

export function registerDenylist(program: Command): void {
  const denylist = program
    .command("denylist")
    .description("addresses that may neither pay nor be paid")
    .addHelpText("after", example(`denylist add ${SAMPLE}`, "denylist import blocked.csv"));

  denylist
    .command("list")
    .description("print the addresses")
    .addHelpText("after", example("denylist list > blocked.txt"))
    .action(async () => {
      for (const address of await operate(listDenied)) console.log(address);
    });

  denylist
    .command("import")
    .description("add every address in a file, or none if a line is bad")
    .argument("<file>", 'a list, or a CSV with an "address" column, of at most 2 MiB')
    .addHelpText("after", example("denylist import blocked.csv"))
    .action(async (path: string) => {
      const addresses = await readAddresses(path);
      const { added, alreadyListed } = await operate((database) => deny(database, addresses));
      console.log(`Addresses added: ${added}. Already on the deny list: ${alreadyListed}.`);
    });

  for (const [verb, description, change] of [
    ["add", "refuse payments from and to these addresses", deny],
    ["remove", "serve these addresses again", undeny],
  ] as const) {
    denylist
      .command(`${verb} <addresses...>`)
      .description(description)
      .addHelpText("after", example(`denylist ${verb} ${SAMPLE}`))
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
