// Ways to spoil a `batch-settlement` request in place. One that does not apply to a request returns false.
import { randomBytes } from "node:crypto";
import {
  parseSignature,
  serializeCompactSignature,
  signatureToCompactSignature,
  toHex,
  zeroAddress,
} from "viem";
import type { Json } from "../http.js";
import { newEvmAccount, signHash } from "./payment.js";

type Breakage = (body: Json) => unknown;

const stranger = () => newEvmAccount().address;
const word = () => toHex(randomBytes(32));
const strangersSignature = () => signHash(newEvmAccount(), word());
const plusOne = (value: string) => String(BigInt(value) + 1n);

/** Replaces the value at a dotted path under `root`, if there is one. */
function change(root: Json, path: string, to: (value: Json) => unknown) {
  const keys = path.split(".");
  const last = keys.pop() as string;
  const parent = keys.reduce((at, key) => at?.[key], root);
  if (parent?.[last] === undefined) return false;
  parent[last] = to(parent[last]);
  return true;
}

const payload =
  (path: string, to: (value: Json) => unknown): Breakage =>
  (body) =>
    change(body.paymentPayload.payload, path, to);
/** In the seller's terms, and in the buyer's copy of them. */
const terms =
  (path: string, to: (value: Json) => unknown): Breakage =>
  (body) => {
    body.paymentPayload.accepted = body.paymentRequirements;
    return change(body.paymentRequirements, path, to);
  };
const permit =
  (path: string, to: (value: Json) => unknown): Breakage =>
  (body) =>
    change(body.paymentPayload, `extensions.eip2612GasSponsoring.info.${path}`, to);

const EIP3009 = "deposit.authorization.erc3009Authorization";
const PERMIT2 = "deposit.authorization.permit2Authorization";
const CURVE_ORDER = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n;

/** The node and the official class must give the same verdict on each. Some are harmless. */
export const BREAKAGES: Record<string, Breakage> = {
  "nothing changed": () => {},
  "an unknown field": (body) => Object.assign(body.paymentPayload.payload, { note: 1 }),
  "a recipient in lower case": terms("payTo", (address) => address.toLowerCase()),
  "an asset in lower case": terms("asset", (address) => address.toLowerCase()),
  "a delay in a string": terms("extra.withdrawDelay", String),
  "no delay in the terms": terms("extra.withdrawDelay", () => undefined),
  "a higher price": terms("amount", () => "2000"),
  "another recipient": terms("payTo", stranger),
  "another authorizer": terms("extra.receiverAuthorizer", stranger),
  "a zero authorizer": terms("extra.receiverAuthorizer", () => zeroAddress),
  "no authorizer": terms("extra.receiverAuthorizer", () => undefined),
  "another delay": terms("extra.withdrawDelay", (delay) => delay + 1),
  "another type": payload("type", () => "gift"),
  "another channel id": payload("voucher.channelId", word),
  "another salt": payload("channelConfig.salt", word),
  "another payer": payload("channelConfig.payer", stranger),
  "another voucher signer": payload("channelConfig.payerAuthorizer", stranger),
  "another token in the channel": payload("channelConfig.token", stranger),
  "a raised ceiling": payload("voucher.maxClaimableAmount", plusOne),
  "a stranger's voucher": payload("voucher.signature", strangersSignature),
  "a voucher signature cut short": payload("voucher.signature", (hex) => hex.slice(0, 100)),
  "a compact voucher signature": payload("voucher.signature", (hex) =>
    serializeCompactSignature(signatureToCompactSignature(parseSignature(hex))),
  ),
  "a payer that is no address": payload("channelConfig.payer", () => "0x1234"),
  "a ceiling that is no number": payload("voucher.maxClaimableAmount", () => "many"),
  "a raised deposit": payload("deposit.amount", plusOne),
  "no authorization": payload("deposit.authorization", () => ({})),
  "a stranger's authorization": payload(`${EIP3009}.signature`, strangersSignature),
  "another authorization salt": payload(`${EIP3009}.salt`, word),
  "a later end": payload(`${EIP3009}.validBefore`, plusOne),
  "a stranger's Permit2 signature": payload(`${PERMIT2}.signature`, strangersSignature),
  "another Permit2 owner": payload(`${PERMIT2}.from`, stranger),
  "another spender": payload(`${PERMIT2}.spender`, stranger),
  "another permitted token": payload(`${PERMIT2}.permitted.token`, stranger),
  "another permitted amount": payload(`${PERMIT2}.permitted.amount`, plusOne),
  "another witness": payload(`${PERMIT2}.witness.channelId`, word),
  "another Permit2 nonce": payload(`${PERMIT2}.nonce`, plusOne),
  "no transfer method": terms("extra.assetTransferMethod", () => undefined),
  "the other transfer method": (body) => {
    const { extra } = body.paymentRequirements;
    extra.assetTransferMethod = extra.assetTransferMethod ? "eip3009" : "permit2";
    body.paymentPayload.accepted = body.paymentRequirements;
  },
  "a permit for another amount": permit("amount", plusOne),
  "a permit for another spender": permit("spender", stranger),
  "a permit of another owner": permit("from", stranger),
};

/** At /verify, the node's verdict is not the official one. docs/sell/channels.md says so in the words of `listed`. */
export const DIFFERENCES: Record<string, { apply: Breakage; ours: string; listed: string }> = {
  "an expired permit": {
    apply: permit("deadline", () => "1"),
    ours: "invalid_batch_settlement_evm_permit2_deadline_expired",
    listed: "An EIP-2612 permit that has expired",
  },
  "a stranger's permit": {
    apply: permit("signature", strangersSignature),
    ours: "invalid_batch_settlement_evm_permit2_allowance_required",
    listed: "An EIP-2612 permit that the payer did not sign",
  },
  "an unlisted asset": {
    apply: terms("asset", stranger),
    ours: "unsupported_asset",
    listed: "an unlisted asset",
  },
  "no EIP-712 name": {
    apply: terms("extra.name", () => undefined),
    ours: "valid",
    listed: "`extra.name` or `extra.version` is missing",
  },
  "another scheme in the buyer's copy": {
    apply: (body) => change(body.paymentPayload, "accepted.scheme", () => "exact"),
    ours: "invalid_scheme",
    listed: "Another scheme or network",
  },
  "another network in the buyer's copy": {
    apply: (body) => change(body.paymentPayload, "accepted.network", () => "eip155:1"),
    ours: "invalid_network",
    listed: "Another scheme or network",
  },
  "a voucher signature with a v of 0 or 1": {
    apply: payload("voucher.signature", (hex) => `${hex.slice(0, -2)}0${parseSignature(hex).yParity}`),
    ours: "invalid_batch_settlement_evm_voucher_signature",
    listed: "a high `s`, or a `v` of 0 or 1",
  },
  "a voucher signature with a high s": {
    apply: payload("voucher.signature", (hex) => {
      const { r, s, yParity } = parseSignature(hex);
      return r + toHex(CURVE_ORDER - BigInt(s), { size: 32 }).slice(2) + (yParity ? "1b" : "1c");
    }),
    ours: "invalid_batch_settlement_evm_voucher_signature",
    listed: "a high `s`, or a `v` of 0 or 1",
  },
};

/** For /settle, each with the step that it spoils. */
export const STEP_BREAKAGES: Record<string, { of: string; apply: Breakage }> = {
  "a stranger's voucher": { of: "deposit", apply: payload("voucher.signature", strangersSignature) },
  "a raised deposit": { of: "deposit", apply: payload("deposit.amount", plusOne) },
  "a stranger's voucher in a claim": {
    of: "claim of both",
    apply: payload("claims.1.signature", strangersSignature),
  },
  "a stranger's claim": { of: "claim", apply: payload("claimAuthorizerSignature", strangersSignature) },
  "an unsigned claim": { of: "claim", apply: payload("claimAuthorizerSignature", () => undefined) },
  "a raised claim": { of: "claim", apply: payload("claims.0.totalClaimed", plusOne) },
  "a claim left out": { of: "claim of both", apply: payload("claims", (claims) => claims.slice(1)) },
  "a stranger's refund": { of: "refund", apply: payload("refundAuthorizerSignature", strangersSignature) },
  "an unsigned refund": { of: "refund", apply: payload("refundAuthorizerSignature", () => undefined) },
  "a raised refund": { of: "refund", apply: payload("amount", plusOne) },
  "a stranger's claim in a refund": {
    of: "refund with a claim",
    apply: payload("claimAuthorizerSignature", strangersSignature),
  },
  "a voucher in place of a step": { of: "refund", apply: payload("type", () => "voucher") },
};
