interface Waiting<In, Out> {
  input: In;
  resolve(output: Out): void;
  reject(error: unknown): void;
}

/** This many leave at once. In a long tick, waiting for its end would bunch all callers into one wave. */
const EAGER = 20;

/**
 * Lets concurrent calls share one round trip. A lone call leaves at the end of the tick; while `concurrency`
 * trips are under way, the rest gather for the next. No call joins a trip that has left, so no answer is
 * older than its question. `run` returns one output per input, in order.
 */
export function coalesce<In, Out>(
  run: (inputs: In[]) => Promise<Out[]>,
  { size, concurrency }: { size: number; concurrency: number },
): (input: In) => Promise<Out> {
  const waiting: Waiting<In, Out>[] = [];
  let running = 0;
  let scheduled = false;

  function schedule(): void {
    if (scheduled || waiting.length === 0 || running >= concurrency) return;
    scheduled = true;
    setImmediate(() => {
      scheduled = false;
      while (waiting.length > 0 && running < concurrency) void depart(waiting.splice(0, size));
    });
  }

  async function depart(group: Waiting<In, Out>[]): Promise<void> {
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
      if (waiting.length >= EAGER && running < concurrency) void depart(waiting.splice(0, size));
      else schedule();
    });
}
