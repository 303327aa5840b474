// Parses an EIP-3009 payload, checks it against the seller's terms, and encodes its call.
import { z } from "zod";
import { quoted, Refusal } from "../../../protocol/errors.js";
import { parseFields, uint256 } from "../../../protocol/fields.js";
import type { EvmAsset } from "../../../protocol/network.js";
import type { Fields, PaymentRequest } from "../../../protocol/payment.js";
import { addressField, bytes32Field, bytesTail, type Hex, signatureField, word } from "../../abi.js";
import { checksummed, hashTypedData, keccak, keccakText, selector, tokenDomain } from "../../crypto.js";
import type { Authorization, Terms } from "../method.js";

const TYPE_HASH = keccakText(
  "TransferWithAuthorization(address from,address to,uint256 value,uint256 validAfter,uint256 validBefore,bytes32 nonce)",
);
const ARGUMENTS = "address,address,uint256,uint256,uint256,bytes32";
const WITH_VRS = selector(`transferWithAuthorization(${ARGUMENTS},uint8,bytes32,bytes32)`);
const WITH_BYTES = selector(`transferWithAuthorization(${ARGUMENTS},bytes)`);

const payloadSchema = z.compile(
  z.object({
    authorization: z.object({
      from: addressField,
      to: addressField,
      value: uint256,
      validAfter: uint256,
      validBefore: uint256,
      nonce: bytes32Field,
    }),
    signature: signatureField,
  }),
);

/** Every EIP-3009 token has the `v, r, s` form, and USDC passes those on to a contract payer as 65 bytes. */
function encode(terms: string, signature: Hex): Hex {
  if (signature.length !== 132) return `${WITH_BYTES}${terms}${word(7 * 32)}${bytesTail(signature)}`;
  return `${WITH_VRS}${terms}${word(`0x${signature.slice(130)}`)}${signature.slice(2, 130)}`;
}

/** Buyers sign with the domain that the seller gave in `extra`, but the token accepts only its own. */
function wrongDomain(extra: Fields, { domain, symbol }: EvmAsset): Refusal | undefined {
  for (const field of ["name", "version"] as const) {
    const given = extra[field];
    if (given == null || given === domain?.[field]) continue;
    return new Refusal(
      `invalid_exact_evm_token_${field}_mismatch`,
      `extra.${field} is ${quoted(given)}, but the EIP-712 domain of ${symbol} here has ${quoted(domain?.[field])}. Put that in the requirements.`,
    );
  }
  return undefined;
}

export function read(
  request: PaymentRequest,
  { asset, payTo, amount, network }: Terms,
): Authorization | Refusal {
  const payload = parseFields(payloadSchema, request.payload, "payload", "invalid_payload");
  if (payload instanceof Refusal) return payload;
  const { from, to, value, validAfter, validBefore, nonce } = payload.authorization;

  if (to !== payTo) {
    return new Refusal(
      "invalid_exact_evm_payload_recipient_mismatch",
      `authorization.to is ${checksummed(to)}, but payTo is ${checksummed(payTo)}. Sign a payment to payTo.`,
    );
  }
  if (value !== amount) {
    return new Refusal(
      "invalid_exact_evm_payload_authorization_value_mismatch",
      `authorization.value is ${value}, but the amount required is ${amount}. Sign exactly that amount.`,
    );
  }

  const members = [from, to, value, validAfter, validBefore, nonce].map(word).join("");
  return {
    transfer: { asset: asset.address, payer: from, payTo, amount, nonce },
    ceiling: amount,
    digest: hashTypedData(tokenDomain(asset, network.chainId), keccak(TYPE_HASH + members)),
    signature: payload.signature,
    validFrom: validAfter + 1n,
    expires: validBefore,
    call: (signature) => ({ to: asset.address, data: encode(members, signature) }),
    domainMismatch: () => wrongDomain(request.requirements.extra, asset),
  };
}
