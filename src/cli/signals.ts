/** Stops in order on the first signal, then exits. npm passes on a Ctrl-C that we also get, so repeats are ignored. */
export function stopOnSignal(stop: () => Promise<void>): void {
  let stopping = false;
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.on(signal, () => {
      if (!stopping) void stop().then(() => process.exit(0));
      stopping = true;
    });
  }
}
