/** What the page reads from the node. The server's code shares these types, so nothing here may name the DOM. */

export type Family = "evm" | "solana";

/** One way to pay a link. */
export interface Option {
  /** CAIP-2. */
  network: string;
  name: string;
  family: Family;
  testnet: boolean;
  explorer?: string;
  asset: string;
  symbol: string;
  decimals: number;
  amount: string;
  payTo: string;
}

export interface Link {
  id: string;
  title: string;
  description: string | null;
  seller: string;
  type: "content" | "redirect" | "proxy" | "pass";
  passSeconds?: number;
  status: "active" | "disabled" | "expired" | "sold_out";
  accepts: Option[];
}

/** The v2 `PAYMENT-REQUIRED` header. */
export interface Terms {
  resource?: object;
  accepts: { scheme: string; network: string; asset: string; amount: string; payTo: string }[];
  extensions?: Record<string, object>;
}

/** The `PAYMENT-RESPONSE` header. */
export interface Verdict {
  success: boolean;
  errorReason?: string;
  errorMessage?: string;
  transaction?: string;
  extra?: { settlementId?: string; transaction?: string };
}

/** The `sign-in-with-x` extension of the terms. */
export interface Challenge {
  info: object;
  supportedChains: { chainId: string; type: string }[];
}

export interface SignInMessage {
  /** As the message spells it, which on EVM is with its checksum. */
  address: string;
  message: string;
}
