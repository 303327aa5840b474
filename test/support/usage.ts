import { readFileSync } from "node:fs";

// From Linux's /proc, so that it is measured the same way for any process.

const TICK_MS = 10;

/** User and system time of a process, and of its children, living or reaped. */
export function cpuMs(pid: number): number {
  try {
    const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ");
    const own = fields.slice(11, 15).reduce((sum, ticks) => sum + Number(ticks) * TICK_MS, 0);
    const children = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").split(" ").filter(Boolean);
    return children.reduce((sum, child) => sum + cpuMs(Number(child)), own);
  } catch {
    return 0;
  }
}

/** NaN once the process has ended. */
export function memoryMb(pid: number, which: "now" | "peak"): number {
  const field = which === "now" ? "VmRSS" : "VmHWM";
  try {
    return (
      Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) / 1024
    );
  } catch {
    return Number.NaN;
  }
}
