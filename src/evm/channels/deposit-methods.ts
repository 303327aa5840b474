// A deposit is a token transfer on the payer's signature. It spends the same nonces and funds as an `exact` payment,
// so it is simulated, batched and traced as one. These are the two methods, with the escrow's reasons and proof.
import { Refusal } from "../../protocol/errors.js";
import { CHANNEL_SCHEME } from "../../protocol/payment.js";
import { channelReason } from "../../protocol/reasons/channels.js";
import { type Call, word } from "../abi.js";
import { checksummed } from "../crypto.js";
import { callsOf } from "../multicall.js";
import { eip3009 } from "../schemes/eip3009/index.js";
import type { TransferMethod } from "../schemes/method.js";
import { GAS_SPONSORING } from "../schemes/permit2/eip2612.js";
import { PERMIT2 } from "../schemes/permit2/proxy.js";
import { permit2Transfers } from "../schemes/permit2/through.js";
import { EIP3009_COLLECTOR, ESCROW, PERMIT2_COLLECTOR } from "./contract.js";
import { amountOf, DEPOSITED, isEscrowLog } from "./logs.js";

/** Where the collector's data starts in a deposit's calldata: after the selector, ten words and its length. */
const COLLECTOR_DIGITS = 10 + 11 * 64;

const reasons = {
  early: channelReason("payload_authorization_valid_after"),
  spent: channelReason("deposit_simulation_failed"),
  simulation: channelReason("deposit_simulation_failed"),
  reverted: channelReason("deposit_transaction_failed"),
};

/** The escrow logs a deposit only once its own balance has grown by the amount. */
const proofs: TransferMethod["proofs"] = (logs) => {
  const unused = logs.filter((log) => isEscrowLog(log, DEPOSITED));
  return ({ channel, amount }) => {
    const place = unused.findIndex((log) => log.topics[1] === channel && amountOf(log) === amount);
    return place < 0 ? undefined : unused.splice(place, 1)[0];
  };
};

export const eip3009Deposit: TransferMethod = {
  ...eip3009,
  scheme: CHANNEL_SCHEME,
  x402Versions: [2],
  contracts: [ESCROW, EIP3009_COLLECTOR],
  reasons: {
    ...reasons,
    signature: channelReason("receive_authorization_signature"),
    late: channelReason("payload_authorization_valid_before"),
  },
  proofs,
};

/** The allowance that a deposit's EIP-2612 permit gives, if it has one. It is the collector's fourth argument. */
function permitted({ data }: Call): bigint | undefined {
  const wordAt = (byte: number): bigint =>
    BigInt(`0x${data.slice(COLLECTOR_DIGITS + 2 * byte, COLLECTOR_DIGITS + 2 * byte + 64)}`);
  const permit = Number(wordAt(3 * 32));
  return wordAt(permit) > 0n ? wordAt(permit + 32) : undefined;
}

function allowanceRefusal(allowance: bigint, needed: bigint): Refusal {
  const message = `Permit2 may spend ${allowance} of the payer's asset, and its payments need ${needed}. Approve ${checksummed(PERMIT2)} on the token, or add a valid ${GAS_SPONSORING} permit.`;
  return new Refusal(channelReason("permit2_allowance_required"), message);
}

export const permit2Deposit: TransferMethod = {
  ...permit2Transfers(permitted, allowanceRefusal),
  scheme: CHANNEL_SCHEME,
  contracts: [ESCROW, PERMIT2, PERMIT2_COLLECTOR],
  reasons: {
    ...reasons,
    signature: channelReason("permit2_invalid_signature"),
    late: channelReason("permit2_deadline_expired"),
  },
  proofs,
  // The nonce and the deadline, which are the collector's first two arguments.
  spendSearch: (_, { data }) => ({ calldata: data.slice(COLLECTOR_DIGITS, COLLECTOR_DIGITS + 128) }),
  isMadeBy: (call, transaction, { transfers }) =>
    transfers > 0 && callsOf(transaction).some(({ to, data }) => to === ESCROW && data.startsWith(call.data)),
};

/** The collector is the ninth word of a deposit's arguments. */
export const methodOfDeposit = ({ data }: Call): TransferMethod =>
  data.startsWith(word(PERMIT2_COLLECTOR), 10 + 8 * 64) ? permit2Deposit : eip3009Deposit;
