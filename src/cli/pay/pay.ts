import { createInterface } from "node:readline/promises";
import { type Buyer, type Call, createBuyer, type Result } from "../../buyer/buyer.js";
import { BUYER_SETTINGS, type BuyerConfig, loadBuyerConfig } from "../../buyer/config.js";
import { BuyerError, printable } from "../../buyer/errors.js";
import { describe, type Quote, type Summary, summarize } from "../../buyer/offers.js";
import { parseTokens } from "../../buyer/tokens.js";
import { SetupError } from "../../protocol/errors.js";
import { suggestNetwork } from "../../protocol/spelling.js";
import { readCheckedEnvironment } from "../near-misses.js";
import { type PayFlags, parseFlag, requestFrom } from "./flags.js";
import { checkWritable, writeBody } from "./output.js";

const PENDING_WAIT_MS = 120_000;

function onlyOn(config: BuyerConfig, wanted: string): BuyerConfig {
  const network = config.networks.find(({ id, name, aliases }) =>
    [id, name, ...aliases].some((label) => label.toLowerCase() === wanted.toLowerCase()),
  );
  if (network) return { ...config, onlyNetwork: network };
  const names = config.networks.map(({ name }) => name).join(", ");
  throw new SetupError(
    `--network must be one that the wallet pays on: ${names || "it has none"}.${suggestNetwork(wanted, config.networks)}`,
  );
}

async function explain(buyer: Buyer, call: Call): Promise<void> {
  const { reply, quote } = await buyer.ask(call);
  if (!quote) return console.error(`The URL answers HTTP ${reply.status}, and asks for no payment.`);
  const subject = quote.description ? ` for "${quote.description}"` : "";
  console.error(`The URL asks for an x402 v${quote.x402Version} payment${subject}:`);
  const { max } = call.limits;
  for (const { terms, problem } of quote.offers) {
    const cause = problem ?? (terms && max !== undefined && terms.price > max && "it is over --max");
    const parts = [terms && describe(summarize(terms)), cause && `cannot be paid: ${cause}`];
    console.error(`  ${parts.filter(Boolean).join(", ")}`);
  }
  console.error("Nothing was signed.");
}

async function askOwner(terms: Summary, { description }: Quote, signal: AbortSignal): Promise<void> {
  if (!process.stdin.isTTY || !process.stderr.isTTY) {
    throw new SetupError(
      `The price is ${describe(terms)}. There is no terminal to ask on, so nothing was signed. To pay it, add --max ${terms.price}.`,
    );
  }
  if (description) console.error(`The seller says: "${description}"`);
  const prompt = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<string>((resolve) => prompt.once("close", () => resolve("")));
  const asked = prompt.question(`Pay ${describe(terms)}? [y/N] `, { signal }).catch(() => "");
  const answer = await Promise.race([asked, closed]);
  prompt.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new SetupError("Nothing was signed.");
}

function report({ payment, reply }: Result, { networks }: BuyerConfig): void {
  if (!payment) return;
  if (payment.resumed)
    console.error("Sent the pending payment of an earlier run again, and signed no new one.");
  console.error(`${payment.outcome === "paid" ? "Paid" : "Signed"} ${describe(payment)}.`);
  if (payment.transaction) {
    const explorer = networks.find(({ name }) => name === payment.network)?.explorer;
    const page = explorer ? ` (${explorer.replace("{hash}", payment.transaction)})` : "";
    console.error(`Transaction: ${payment.transaction}${page}`);
  }
  if (reply && payment.status !== reply.status) console.error(`Redirected to ${reply.request.url.href}`);
  else if (reply?.headers.location) console.error(`Location: ${printable(reply.headers.location)}`);
}

async function run(url: string, flags: PayFlags): Promise<void> {
  const max = flags.max === undefined ? undefined : parseFlag("--max", flags.max, parseTokens);
  const request = await requestFrom(url, flags);
  const output = flags.output === "-" ? undefined : flags.output;
  if (output) checkWritable(output);
  const loaded = loadBuyerConfig(readCheckedEnvironment(BUYER_SETTINGS));
  const config = flags.network ? onlyOn(loaded, flags.network.trim()) : loaded;
  if (config.dev) console.error("Using the buyer and the chains of the running tollkeeper dev.");

  // An interrupted purchase still records what it has sent. A second signal ends the process at once.
  const interrupt = new AbortController();
  for (const name of ["SIGINT", "SIGTERM"]) process.once(name, () => interrupt.abort());
  const { signal } = interrupt;
  const call = { request, limits: { max, hostLists: [], allowPrivate: true }, signal };
  const buyer = createBuyer(config);
  try {
    if (flags.dryRun) return await explain(buyer, call);
    const result = await buyer.fetch(call, {
      waitMs: PENDING_WAIT_MS,
      confirm: max === undefined ? (terms, quote) => askOwner(terms, quote, signal) : undefined,
    });
    report(result, config);
    const { reply, problem } = result;
    const isAboutPayment = reply?.status === 402 || result.payment?.outcome === "pending";
    if (reply && !isAboutPayment) await writeBody(reply.body, output);
    if (problem || !reply) throw new SetupError(problem);
    if (reply.status >= 400) throw new SetupError(`The URL answered HTTP ${reply.status}.`);
  } finally {
    await buyer.close();
  }
}

export async function pay(url: string, flags: PayFlags): Promise<void> {
  try {
    await run(url, flags);
  } catch (error) {
    throw error instanceof BuyerError ? new SetupError(error.message) : error;
  } finally {
    // An error ends the process at once, which would cut off what a pipe has not yet taken.
    if (process.stdout.writableLength > 0) await new Promise((resolve) => process.stdout.write("", resolve));
  }
}
