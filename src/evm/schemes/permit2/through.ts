// What all transfers by Permit2 share, and what `exact` and `upto` share beside that, since both go through a proxy.
import { Refusal } from "../../../protocol/errors.js";
import { type Call, word } from "../../abi.js";
import { checksummed, selector } from "../../crypto.js";
import type { Transfer } from "../../logs.js";
import type { Method, TransferMethod } from "../method.js";
import { GAS_SPONSORING } from "./eip2612.js";
import { evidenceOf } from "./proof.js";
import { PERMIT2, type X402Proxy } from "./proxy.js";

const NONCE_BITMAP = selector("nonceBitmap(address,uint256)");
const ALLOWANCE = selector("allowance(address,address)");
/** Permit2's revert text for any refusal by the token. It has accepted the signature by then. */
const TOKEN_REFUSED = "TRANSFER_FROM_FAILED";

function allowanceRead({ asset, payer }: Pick<Transfer, "asset" | "payer">): Call {
  return { to: asset, data: `${ALLOWANCE}${word(payer)}${word(PERMIT2)}` };
}

/** `permitted` gives the allowance that a call's own EIP-2612 permit sets, and `refusal` is for one that is too low. */
export function permit2Transfers(
  permitted: X402Proxy["permitted"],
  refusal: NonNullable<Method["allowance"]>["refusal"],
): Omit<TransferMethod, "scheme" | "contracts" | "reasons" | "spendSearch" | "proofs"> {
  return {
    name: "permit2",
    x402Versions: [2],
    extensions: (asset) => (asset.eip2612 ? [GAS_SPONSORING] : []),
    anonymousLogs: true,
    carries: () => true,

    // Permit2 keeps a payer's nonces as bits, 256 to a word, whatever the token and the spender.
    nonceHolder: () => PERMIT2,
    reads: (transfer) => [
      { to: PERMIT2, data: `${NONCE_BITMAP}${word(transfer.payer)}${word(BigInt(transfer.nonce) >> 8n)}` },
      allowanceRead(transfer),
    ],
    isSpent: ({ nonce }, bitmap) => ((bitmap >> (BigInt(nonce) & 255n)) & 1n) === 1n,

    explain({ transfer, call, words: [allowance = 0n], revertText }) {
      const signed = revertText === TOKEN_REFUSED;
      if (allowance < transfer.amount && (signed || permitted(call) === undefined))
        return refusal(allowance, transfer.amount, call);
      return signed ? undefined : "signature";
    },
    // A permit replaces the allowance, and does not add to it.
    allowance: { of: (owner, call) => permitted(call) ?? allowanceRead(owner), refusal },
  };
}

/** `reverted` is the scheme's reason for a transaction that failed on chain. */
export function throughProxy(
  proxy: X402Proxy,
  reverted: Method["reasons"]["reverted"],
): Omit<Method, "scheme" | "read"> {
  function refusal(allowance: bigint, needed: bigint, call: Call): Refusal {
    const message =
      proxy.permitted(call) === undefined
        ? `Permit2 may spend ${allowance} of the payer's asset, and its payments need ${needed}. Approve ${checksummed(PERMIT2)} on the token, or add an ${GAS_SPONSORING} permit if the token has EIP-2612.`
        : `The EIP-2612 permit does not let Permit2 spend ${needed}: another payment uses its nonce, or the token does not accept it. Sign a new one once the payer's other payments are settled.`;
    return new Refusal("permit2_allowance_required", message);
  }

  return {
    ...permit2Transfers(proxy.permitted, refusal),
    contracts: [PERMIT2, proxy.address],
    reasons: {
      signature: "invalid_permit2_signature",
      early: "permit2_not_yet_valid",
      late: "permit2_deadline_expired",
      spent: "permit2_invalid_nonce",
      simulation: "permit2_simulation_failed",
      reverted,
    },
    recognises: (payload) => payload.permit2Authorization != null,
    ...evidenceOf(proxy),
  };
}
