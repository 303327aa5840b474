/** One thing that the node needs of an RPC. */
export interface CallCheck {
  name: string;
  /** What goes wrong without it. */
  cost: string;
  /** "vital": payments cannot be taken or finished without it. "optional": it only saves calls, and few URLs have it. */
  need: "vital" | "useful" | "optional";
  /** Fails by throwing, or by giving `false` for a wrong answer. */
  run(): Promise<unknown>;
}

const checkOf =
  (need: CallCheck["need"]) =>
  (name: string, cost: string, run: CallCheck["run"]): CallCheck => ({ name, cost, need, run });

export const vital = checkOf("vital");
export const useful = checkOf("useful");
export const optional = checkOf("optional");
