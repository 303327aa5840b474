// A link as the node holds it.
import type { Mode } from "../ledger/networks.js";
import { Refusal } from "../protocol/errors.js";

/** One way to pay for a link. Addresses are lower-case on EVM, and `amount` is in the asset's smallest unit. */
export interface Terms {
  network: string;
  asset: string;
  payTo: string;
  amount: string;
}

export interface Upstream {
  type: "proxy";
  url: string;
  /** Secret. */
  headers?: Record<string, string>;
  passSeconds?: number;
}

/** The bytes of `content` are stored apart, and read only for a buyer who has paid. */
export type Deliver =
  | { type: "content"; contentType: string; bytes: number }
  | { type: "redirect"; url: string }
  | { type: "pass"; seconds: number }
  | Upstream;

/** What its seller decides. */
export interface LinkFields {
  id: string;
  slug: string;
  seller: string;
  mode: Mode;
  title: string;
  description: string | null;
  /** JSON. */
  metadata: string | null;
  price: string;
  accepts: Terms[];
  deliver: Deliver;
  maxPayments: number | null;
  expiresAt: string | null;
  disabled: boolean;
  listed: boolean;
  deleted: boolean;
  /** Unset until it is stored. */
  revision?: number;
}

/** It holds the goods and secrets, so it is never logged or sent as it is. */
export interface Link extends LinkFields {
  status: "active" | "disabled" | "expired" | "sold_out" | "deleted";
  /** `seller` is an id, and this is what people see. */
  sellerName: string;
  secret: string;
  createdAt: string;
}

/** Whose payment opened a link, and on which network. */
export interface Buyer {
  /** As shown to callers. */
  payer: string;
  network: string;
  settlementId: string;
}

export const NO_LINK = new Refusal("not_found", "No link has this URL.");

/** Why a link takes no new payment, by its status. */
export const CLOSED: Record<Link["status"], Refusal | undefined> = {
  active: undefined,
  disabled: new Refusal("link_disabled", "The seller has disabled this link."),
  expired: new Refusal("link_expired", "This link has expired."),
  sold_out: new Refusal("link_sold_out", "This link has all the payments that it takes, paid or under way."),
  deleted: NO_LINK,
};

export const urlOf = (publicUrl: string, { slug }: LinkFields): string => `${publicUrl}/pay/${slug}`;

export function passSecondsOf(deliver: Deliver): number | undefined {
  if (deliver.type === "pass") return deliver.seconds;
  return deliver.type === "proxy" ? deliver.passSeconds : undefined;
}
