import type { Json } from "../support/http.js";
import type { Stack } from "../support/stack.js";
import { evmKinds } from "./kinds-evm.js";
import { solanaKinds } from "./kinds-solana.js";

export interface Signed {
  body: Json;
  payTo: string;
  /** Has a stranger put the same payment on chain, where that can be done. */
  land?(): Promise<void>;
  /** Has the payer withdraw it on chain, where that can be done. */
  cancel?(): Promise<void>;
}

export interface Payer {
  address: string;
  /** A short-lived payment has only just enough time left to be admitted. */
  sign(amount: bigint, shortLived: boolean): Signed | Promise<Signed>;
  /** Empties the account. */
  drain(): unknown;
}

/** A scheme and a type of account. A new one joins the mix by being listed. */
export interface Kind {
  name: string;
  network: string;
  /** Its share of the mix. */
  weight: number;
  /** Each payment needs a new payer. */
  paysOnce?: boolean;
  payers(count: number, balance: bigint): Promise<Payer[]>;
}

export const createKinds = async ({ evm, solana }: Stack): Promise<Kind[]> => [
  ...(await evmKinds(evm)),
  ...solanaKinds(solana),
];
