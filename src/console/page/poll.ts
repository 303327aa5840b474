/**
 * Returns a function that runs `task` now. The task resolves to the milliseconds until its next run, or to nothing to
 * stop. It does not run while the tab is hidden.
 */
export function createPoll(task: () => Promise<number | undefined>): () => Promise<void> {
  let timer: number | undefined;
  let running = false;
  let wantedAgain = false;

  async function run(): Promise<void> {
    clearTimeout(timer);
    wantedAgain = running;
    if (running || document.hidden) return;
    running = true;
    const waitMs = await task();
    running = false;
    if (waitMs !== undefined || wantedAgain) timer = setTimeout(run, wantedAgain ? 0 : waitMs);
  }

  document.addEventListener("visibilitychange", run);
  return run;
}
