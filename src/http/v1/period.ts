// The inclusive end of a list's period, `through`, beside the exclusive `to`.
import { Refusal } from "../../protocol/errors.js";
import { momentTextSchema } from "../../sellers/fields.js";

/** A date stands for its whole UTC day, and a time for its whole minute, second or millisecond, as it is written. */
function lengthMs(moment: string): number {
  if (!moment.includes("T")) return 86_400_000;
  if (moment.includes(".")) return 1;
  return /T\d\d:\d\d:/.test(moment) ? 1000 : 60_000;
}

/** Gives the first moment that is left out. */
export const throughSchema = momentTextSchema.transform(
  (moment) => new Date(Date.parse(moment) + lengthMs(moment)),
);

/** The first moment after the period, if it has an end. `through` is as `throughSchema` gives it. */
export function endOf({
  from,
  to,
  through,
}: {
  from?: Date;
  to?: Date;
  through?: Date;
}): Date | Refusal | undefined {
  if (!through) return to;
  if (to && to.getTime() !== through.getTime()) {
    const message =
      "to and through name different ends: to is left out, and through is included. Give only one.";
    return new Refusal("invalid_request", message);
  }
  return from && from >= through ? new Refusal("invalid_request", "from is after through.") : through;
}
