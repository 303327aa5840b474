/** Runs at most `concurrency` tasks at once, in order. A task whose signal aborts while it waits is dropped. */
export function createLimit(
  concurrency: number,
): <T>(task: () => Promise<T>, signal?: AbortSignal) => Promise<T> {
  const waiting = new Set<() => void>();
  let running = 0;

  function turn(signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      waiting.add(resolve);
      signal?.addEventListener("abort", () => waiting.delete(resolve) && reject(signal.reason), {
        once: true,
      });
    });
  }

  return async (task, signal) => {
    if (running < concurrency) running++;
    else await turn(signal);
    try {
      return await task();
    } finally {
      const [next] = waiting;
      if (next) {
        waiting.delete(next);
        next();
      } else running--;
    }
  };
}
