import type { Json } from "../http.js";
import { waitFor } from "../wait.js";
import type { Interceptor } from "./interceptor.js";

/** Holds the next call of a method that `matches` until `release`, so that a test can act at that very step. */
export function holdNext(
  proxy: { intercept(interceptor: Interceptor): unknown },
  method: string,
  matches = (_params: Json[]) => true,
) {
  const held = { reached: false, release: () => {} };
  const released = new Promise<undefined>((resolve) => {
    held.release = () => resolve(undefined);
  });
  proxy.intercept((call) => {
    if (held.reached || call.method !== method || !matches(call.params)) return undefined;
    held.reached = true;
    return released;
  });
  return { release: held.release, reached: () => waitFor(`a call of ${method}`, () => held.reached) };
}
