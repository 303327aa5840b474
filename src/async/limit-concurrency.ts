import { coalesce } from "./coalesce.js";

/** Calls beyond `concurrency` wait their turn, in order. */
export function limitConcurrency<In extends unknown[], Out>(
  run: (...input: In) => Promise<Out>,
  concurrency: number,
): (...input: In) => Promise<Out> {
  const queue = coalesce((inputs: In[]) => Promise.all(inputs.map((input) => run(...input))), {
    size: 1,
    concurrency,
  });
  return (...input) => queue(input);
}
