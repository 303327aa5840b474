// What a buyer's wallet must sign to make an `exact` payment. The checkout page imports these types too.

/** A payment that is not signed yet. Addresses are in their canonical form, and the asset is a listed one. */
export interface Order {
  payer: string;
  payTo: string;
  asset: string;
  amount: bigint;
  /** How long an EVM signature stays valid. */
  seconds: number;
  /** On Solana, the wallet that the terms name. */
  feePayer?: string;
}

/** EIP-712 data, and the fields that its `signature` is sent with. */
export interface TypedDraft {
  typedData: object;
  fields: Record<string, unknown>;
}

export type Draft =
  /** `permit` lets Permit2 spend the amount, where the payer has not approved it. */
  | { kind: "evm"; payment: TypedDraft; permit?: TypedDraft }
  /** In base64, with blank signatures. */
  | { kind: "solana"; transaction: string }
  | { kind: "underfunded"; balance: string }
  /** The payer must approve Permit2 on chain first. */
  | { kind: "unapproved" };
