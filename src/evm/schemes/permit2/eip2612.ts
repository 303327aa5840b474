import { z } from "zod";
import { Refusal } from "../../../protocol/errors.js";
import { isFields, parseFields, uint256 } from "../../../protocol/fields.js";
import type { Fields } from "../../../protocol/payment.js";
import { addressField, type Hex, signatureField } from "../../abi.js";
import { hashStruct, hashTypedData, keccakText, plainSignature, tokenDomain } from "../../crypto.js";
import { unwrap } from "../../erc6492.js";
import type { Terms } from "../method.js";
import { mismatch } from "./mismatch.js";
import { PERMIT2 } from "./proxy.js";

export const GAS_SPONSORING = "eip2612GasSponsoring";

const PATH = `extensions.${GAS_SPONSORING}.info`;
const TYPE_HASH = keccakText(
  "Permit(address owner,address spender,uint256 value,uint256 nonce,uint256 deadline)",
);

const infoSchema = z.object({
  from: addressField,
  asset: addressField,
  spender: addressField,
  amount: uint256,
  nonce: uint256,
  deadline: uint256,
  signature: signatureField,
});

interface Permit {
  deadline: bigint;
  /** As the proxies take it: value, deadline, r, s, v. */
  members: (bigint | Hex)[];
}

/**
 * The buyer's permit for Permit2 to spend its tokens. The proxies go on when one fails, so whether it is
 * signed and unused matters only if the allowance is missing, and the simulation finds that out.
 */
export function readPermit(
  extensions: Fields,
  { asset, network }: Pick<Terms, "asset" | "network">,
  payer: Hex,
  ceiling: bigint,
): Permit | Refusal | undefined {
  const extension = extensions[GAS_SPONSORING];
  const info = isFields(extension) ? extension.info : undefined;
  // A buyer that needs no permit echoes the seller's declaration.
  if (!asset.eip2612 || !isFields(info) || info.signature == null) return undefined;
  const permit = parseFields(infoSchema, info, PATH, "invalid_eip2612_extension_format");
  if (permit instanceof Refusal) return permit;
  const { from, spender, amount, nonce, deadline } = permit;
  const refusal =
    mismatch("eip2612_from_mismatch", `${PATH}.from`, from, "the payer", payer) ??
    mismatch("eip2612_asset_mismatch", `${PATH}.asset`, permit.asset, "the asset", asset.address) ??
    mismatch("eip2612_spender_not_permit2", `${PATH}.spender`, spender, "Permit2", PERMIT2) ??
    mismatch("permit2_2612_amount_mismatch", `${PATH}.amount`, amount, "permitted.amount", ceiling);
  if (refusal) return refusal;

  const message = hashStruct(TYPE_HASH, from, spender, amount, nonce, deadline);
  const given = unwrap(permit.signature).signature;
  const signature =
    plainSignature(hashTypedData(tokenDomain(asset, network.chainId), message), given, from) ?? given;
  if (signature.length !== 132) {
    return new Refusal(
      "invalid_eip2612_extension_format",
      `${PATH}.signature must be 65 bytes. A wallet that signs otherwise must approve Permit2 on chain.`,
    );
  }
  const [r, s, v] = [signature.slice(2, 66), signature.slice(66, 130), signature.slice(130)];
  return { deadline, members: [amount, deadline, `0x${r}`, `0x${s}`, `0x${v}`] };
}
