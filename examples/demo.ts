// `npm run demo`: the example buyer pays the example seller on both chains, and then through a channel.
import { type ChildProcessByStdio, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { fileURLToPath } from "node:url";
import { printBalances } from "./balances.js";
import { readDevFile } from "./dev-file.js";

type Child = ChildProcessByStdio<null, Readable, null>;

const cleanups: (() => unknown)[] = [];
let cleaning: Promise<void> | undefined;

function cleanUp(): Promise<void> {
  cleaning ??= (async () => {
    for (const cleanup of cleanups.reverse()) await cleanup();
  })();
  return cleaning;
}

function run(script: string, args: string[], env: Record<string, string> = {}): Child {
  const path = fileURLToPath(new URL(script, import.meta.url));
  // A TypeScript file needs the loader that this one has.
  const loader = script.endsWith(".ts") ? process.execArgv : [];
  const child = spawn(process.execPath, [...loader, path, ...args], {
    env: { ...process.env, ...env },
    stdio: ["ignore", "pipe", "inherit"],
  });
  const exited = once(child, "exit");
  cleanups.push(() => child.kill() && exited);
  return child;
}

/** Waits for the child to print a line that starts with `prefix`, and gives the rest of it. */
async function lineAfter(prefix: string, child: Child): Promise<string> {
  return new Promise((resolve, reject) => {
    createInterface(child.stdout)
      .on("line", (line) => line.startsWith(prefix) && resolve(line.slice(prefix.length)))
      .on("close", () => reject(new Error(`${child.spawnargs.join(" ")} ended early`)));
  });
}

async function printUntilEnd(child: Child): Promise<void> {
  child.stdout.pipe(process.stdout);
  const [code] = await once(child, "close");
  if (code !== 0) throw new Error(`${child.spawnargs.join(" ")} failed`);
}

async function isDevRunning(): Promise<boolean> {
  try {
    // A dev that was killed leaves its file behind. Its chains' ports are then closed.
    const { facilitatorUrl, networks } = readDevFile();
    await Promise.all(Object.values(networks).map(({ rpcUrl }) => fetch(rpcUrl)));
    return (await fetch(`${facilitatorUrl}/ready`)).ok;
  } catch {
    return false;
  }
}

async function startDev(): Promise<void> {
  console.log("Starting a tollkeeper dev for this demo...");
  const dataDir = mkdtempSync(join(tmpdir(), "tollkeeper-demo-"));
  cleanups.push(() => rmSync(dataDir, { recursive: true, force: true }));
  process.env.DATA_DIR = dataDir;
  const dev = run("../dist/cli/main.js", ["dev"], { PORT: "0", ALLOW_ANONYMOUS: "true" });
  await lineAfter("tollkeeper is ready", dev);
}

for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => cleanUp().then(() => process.exit(1)));

try {
  if (!(await isDevRunning())) await startDev();
  const dev = readDevFile();
  console.log(`Facilitator: ${dev.facilitatorUrl}`);
  const url = await lineAfter("Selling at ", run("seller.ts", ["0"]));
  console.log(`Seller:      ${url}`);

  await printBalances("USDC before", dev);
  await printUntilEnd(run("buyer.ts", [url]));
  await printBalances("USDC after", dev);

  const channelSeller = run("channel-seller.ts", ["0"]);
  const channelUrl = await lineAfter("Selling at ", channelSeller);
  console.log(`A seller with a payment channel: ${channelUrl}`);
  await printUntilEnd(run("channel-buyer.ts", [channelUrl]));
  channelSeller.kill();
  await printUntilEnd(channelSeller);
} finally {
  await cleanUp();
}
