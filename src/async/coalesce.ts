interface Waiting<In, Out> {
  input: In;
  resolve(output: Out): void;
  reject(error: unknown): void;
}

/** Once this many calls wait, they run at once. Otherwise a long tick would put all its calls into one large group. */
const EAGER = 20;
/**
 * With this many runs under way, a smaller group waits up to `GATHER_MS` for more calls. A round trip costs as much
 * CPU as several of its calls.
 */
const BUSY_RUNS = 2;
const GATHER_MS = 10;

/**
 * Batches concurrent calls into one `run`, which returns one output per input, in order. A lone call runs at the end
 * of the tick. While `concurrency` runs are under way, further calls wait for the next. No call joins a run that has
 * started, so no result is older than its call.
 */
export function coalesce<In, Out>(
  run: (inputs: In[]) => Promise<Out[]>,
  { size, concurrency }: { size: number; concurrency: number },
): (input: In) => Promise<Out> {
  const waiting: Waiting<In, Out>[] = [];
  let running = 0;
  let scheduled = false;
  let gathering: NodeJS.Timeout | undefined;

  function runWaiting(): void {
    clearTimeout(gathering);
    gathering = undefined;
    while (waiting.length > 0 && running < concurrency) void runGroup(waiting.splice(0, size));
  }

  function schedule(): void {
    if (scheduled || waiting.length === 0 || running >= concurrency) return;
    if (running >= BUSY_RUNS && waiting.length < Math.min(size, EAGER)) {
      gathering ??= setTimeout(runWaiting, GATHER_MS);
      return;
    }
    scheduled = true;
    setImmediate(() => {
      scheduled = false;
      runWaiting();
    });
  }

  async function runGroup(group: Waiting<In, Out>[]): Promise<void> {
    running++;
    try {
      const outputs = await run(group.map((call) => call.input));
      for (const [index, call] of group.entries()) call.resolve(outputs[index] as Out);
    } catch (error) {
      for (const call of group) call.reject(error);
    } finally {
      running--;
      schedule();
    }
  }

  return (input) =>
    new Promise((resolve, reject) => {
      waiting.push({ input, resolve, reject });
      if (waiting.length >= EAGER && running < concurrency) runWaiting();
      else schedule();
    });
}
