// Picks what the log of refusals may keep of a request. Every field of the request is a stranger's text.
import { isBase58Of32Bytes } from "../config/addresses.js";
import { storable } from "../database/database.js";
import type { EntryRow } from "../ledger/refusal-log.js";
import { findAsset } from "../protocol/assets.js";
import type { Refusal } from "../protocol/errors.js";
import { isFields } from "../protocol/fields.js";
import type { Network } from "../protocol/network.js";
import type { Fields, PaymentRequest } from "../protocol/payment.js";
import { claimedPayerOf, type Envelope } from "../protocol/wire/envelope.js";
import type { Verdict } from "../protocol/wire/verdict.js";
import { scrub } from "../telemetry/logger.js";

export interface RefusedRequest {
  phase: PaymentRequest["phase"];
  verdict: Verdict;
  envelope: Envelope;
  seller?: string;
  mode?: string;
  /** Set if the request names one that is served. */
  network?: Network;
  link?: string;
}

type Details = Omit<EntryRow, "id" | "at" | "seller_id" | "mode" | "phase" | "reason">;

const MAX_MESSAGE_LENGTH = 500;
/** Longer than an address: a key, or a signature even if the message has cut it short. */
const SECRET = /[A-Za-z0-9+/]{46,}/g;

function messageOf({ message }: Refusal): string {
  const scrubbed = scrub(message.slice(0, 4 * MAX_MESSAGE_LENGTH)).replace(SECRET, "[data]");
  return storable(scrubbed.slice(0, MAX_MESSAGE_LENGTH));
}

function addressIn(value: unknown): string | undefined {
  if (typeof value !== "string" || value.length > 44) return undefined;
  if (/^0x[0-9a-f]{40}$/i.test(value)) return value.toLowerCase();
  return isBase58Of32Bytes(value) ? value : undefined;
}

function amountIn(value: unknown): string | undefined {
  const text = typeof value === "number" ? String(value) : value;
  return typeof text === "string" && /^\d{1,78}$/.test(text) ? text : undefined;
}

export function detailsOf({ verdict, envelope, network, link }: RefusedRequest, refusal: Refusal): Details {
  const { requirements } = envelope;
  const terms: Fields = isFields(requirements) ? (requirements as Fields) : {};
  const listed = network && typeof terms.asset === "string" ? findAsset(network, terms.asset) : undefined;
  return {
    message: messageOf(refusal),
    network: network?.id,
    payer: addressIn(verdict.payer ?? claimedPayerOf(envelope)),
    pay_to: addressIn(terms.payTo),
    asset: listed?.address ?? addressIn(terms.asset),
    amount: amountIn(terms.amount ?? terms.maxAmountRequired),
    link_id: link,
    settlement_id: verdict.settlementId,
  };
}
