// What the page needs of a browser wallet, in either family.
import type { Draft } from "../../protocol/draft.js";
import type { Family, Option } from "./wire.js";

/** The parts of an x402 payment that the wallet's signatures make. */
interface Signed {
  payload: object;
  extensions?: object;
}

export interface Account {
  address: string;
  sign(draft: Draft, option: Option): Promise<Signed>;
  /** In the encoding that `sign-in-with-x` asks of the family. */
  signMessage(message: string): Promise<string>;
}

export interface Wallet {
  id: string;
  name: string;
  icon?: string;
  family: Family;
  /** Nothing if the wallet shares no account. */
  connect(): Promise<Account | undefined>;
  isOn(option: Option): Promise<boolean>;
  /** Wallet Standard has no way to ask for this. */
  switchTo?(option: Option): Promise<void>;
}
