import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { SetupError } from "../../protocol/errors.js";
import { resolveOptional } from "../optional.js";
import { CHAIN_ID } from "./client.js";

export interface AnvilOptions {
  /** Mine a block this often. Unset: only when a transaction arrives. */
  blockTimeMs?: number;
  /** Blocks between `latest` and `finalized`, an even number. */
  finalityDepth?: number;
  /** Unset: a free one. */
  port?: number;
  /** Further arguments for Anvil. */
  args?: string[];
}

export interface Anvil {
  rpcUrl: string;
  close(): Promise<void>;
}

/**
 * Becomes the given command, beside a watcher that kills their process group when standard input closes.
 * The kernel closes it however this process ends, SIGKILL included.
 */
const TETHER = 'exec 3<&0; (read -r _ <&3; kill -s KILL 0) >/dev/null 2>&1 & exec "$@"';

export async function startAnvil(options: AnvilOptions = {}): Promise<Anvil> {
  const child = spawn("/bin/sh", ["-c", TETHER, "sh", findBinary(), ...argumentsFor(options)], {
    // In a group of its own, Anvil outlives a Ctrl-C for as long as the node needs to drain.
    detached: true,
    env: { NO_COLOR: "1" },
  });
  const exited = new Promise<void>((resolve) => child.once("exit", () => resolve()));
  const errors = text(child.stderr);
  const address = await new Promise<string>((resolve, reject) => {
    const lines = createInterface({ input: child.stdout }).on("line", (line) => {
      const listening = /^Listening on (\S+)/.exec(line)?.[1];
      if (!listening) return;
      lines.close();
      child.stdout.resume();
      resolve(listening);
    });
    child.once("error", reject);
    exited.then(async () => reject(new SetupError(`Anvil did not start: ${(await errors).trim()}`)));
  });
  return {
    rpcUrl: `http://${address}`,
    close: () => {
      child.stdin.destroy();
      return exited;
    },
  };
}

function argumentsFor({ blockTimeMs, finalityDepth = 2, port = 0, args = [] }: AnvilOptions): string[] {
  return [
    "--host=127.0.0.1",
    `--port=${port}`,
    `--chain-id=${CHAIN_ID}`,
    `--slots-in-an-epoch=${Math.ceil(finalityDepth / 2)}`,
    // Without a bound, Anvil spills old states into the user's home folder.
    "--prune-history=256",
    ...(blockTimeMs ? [`--block-time=${blockTimeMs / 1000}`] : []),
    ...args,
  ];
}

function findBinary(): string {
  const arch = process.arch === "x64" ? "amd64" : process.arch;
  const wrapper = resolveOptional("@foundry-rs/anvil", "package.json");
  return resolveOptional(`@foundry-rs/anvil-${process.platform}-${arch}`, "bin/anvil", wrapper);
}
