import { spawn } from "node:child_process";
import { waitFor } from "./wait.js";

export type Env = Record<string, string | undefined>;

export interface ProcessOptions {
  cwd: string;
  /** With PATH, the whole environment: the developer's own settings never reach a test. */
  env?: Env;
  uid?: number;
  gid?: number;
}

interface Exit {
  code: number | null;
  signal: NodeJS.Signals | null;
}

export type TestProcess = ReturnType<typeof startProcess>;

const running = new Set<number>();

// However a test run ends, short of SIGKILL, what it started ends with it.
process.on("exit", () => {
  for (const pid of running) signalGroup(pid, "SIGKILL");
});
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => process.exit(1));

function signalGroup(pid: number, signal: NodeJS.Signals) {
  try {
    process.kill(-pid, signal);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ESRCH") throw error;
  }
}

/** Starts a program in a process group of its own, as a shell would, and records what it prints. */
export function startProcess(command: string, args: string[], { env, ...options }: ProcessOptions) {
  const child = spawn(command, args, {
    ...options,
    env: { PATH: process.env.PATH, ...env },
    stdio: ["ignore", "pipe", "pipe"],
    detached: true,
  });
  const { pid } = child;
  if (pid === undefined) throw new Error(`Could not start ${command}`);
  running.add(pid);

  const printed = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"] as const) {
    child[stream].setEncoding("utf8").on("data", (text) => {
      printed[stream] += text;
    });
  }
  const exited = new Promise<Exit>((resolve) => {
    child.once("close", (code, signal) => {
      running.delete(pid);
      resolve({ code, signal });
    });
  });
  const output = () => printed.stdout + printed.stderr;

  /** Goes to the whole group, as a terminal's Ctrl-C does. */
  function signal(name: NodeJS.Signals) {
    if (running.has(pid as number)) signalGroup(pid as number, name);
  }

  function stop(name: NodeJS.Signals = "SIGTERM") {
    signal(name);
    return exited;
  }

  /** Like `waitFor`, but gives up when the process ends, and shows what it printed. */
  function until<T>(what: string, probe: () => T | Promise<T>, timeoutMs?: number) {
    const watchfulProbe = async () => {
      const ended = !running.has(pid as number);
      const value = await probe();
      if (!value && ended) throw new Error(`The process ended while waiting for ${what}`);
      return value;
    };
    return waitFor(what, watchfulProbe, timeoutMs).catch((error) => {
      throw new Error(`${error.message}. It printed:\n${output().slice(-8000)}`);
    });
  }

  return {
    pid,
    exited,
    output,
    stdout: () => printed.stdout,
    signal,
    stop,
    kill: () => stop("SIGKILL"),
    until,
  };
}

/** Runs a program to its end. */
export async function runProcess(command: string, args: string[], options: ProcessOptions) {
  const child = startProcess(command, args, options);
  const { code } = await child.exited;
  return { code, stdout: child.stdout(), output: child.output() };
}
