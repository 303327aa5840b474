/**
 * Runs `task` now, and again `everyMs` after each run ends, so that runs never overlap. The function
 * returned stops it, and waits for a run that is under way.
 */
export function repeat(
  task: () => Promise<unknown>,
  everyMs: number,
  onError: (error: unknown) => void,
): () => Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  let stopped = false;

  async function run(): Promise<void> {
    await task().catch(onError);
    if (stopped) return;
    timer = setTimeout(() => {
      running = run();
    }, everyMs);
  }

  let running = run();
  return () => {
    stopped = true;
    clearTimeout(timer);
    return running;
  };
}
