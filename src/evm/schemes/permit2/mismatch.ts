import { Refusal } from "../../../protocol/errors.js";
import type { Reason } from "../../../protocol/reasons/index.js";
import type { Hex } from "../../abi.js";
import { checksummed } from "../../crypto.js";

const shown = (value: Hex | bigint): string => (typeof value === "string" ? checksummed(value) : `${value}`);

/** Refuses a signed address or amount that is not the one expected. */
export function mismatch<T extends Hex | bigint>(
  reason: Reason,
  field: string,
  given: T,
  name: string,
  expected: T,
): Refusal | undefined {
  if (given === expected) return undefined;
  return new Refusal(
    reason,
    `${field} is ${shown(given)}, but ${name} is ${shown(expected)}. Sign it with that.`,
  );
}
