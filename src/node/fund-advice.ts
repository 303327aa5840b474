// On dev's chains, one command mends a refusal for a missing balance or token account. This names it in the refusal.
import type { Chain } from "../protocol/chain.js";
import { Refusal } from "../protocol/errors.js";
import type { PaymentRequest } from "../protocol/payment.js";
import type { Reason } from "../protocol/reasons/index.js";
import type { Verdict } from "../protocol/wire/verdict.js";
import type { Facilitator } from "../settlement/facilitator.js";

type Party = "payer" | "payTo";

const TO_FUND: Partial<Record<Reason, Party>> = {
  insufficient_funds: "payer",
  invalid_batch_settlement_evm_insufficient_balance: "payer",
  invalid_exact_svm_payload_transaction_sender_ata_not_found: "payer",
  invalid_exact_svm_payload_transaction_receiver_ata_not_found: "payTo",
};

function advise(refusal: Refusal, parties: Partial<Record<Party, string>>): Refusal {
  const party = TO_FUND[refusal.reason];
  if (!party) return refusal;
  const advice = `On this local chain, run: tollkeeper fund ${parties[party] || "ADDRESS"}`;
  return new Refusal(refusal.reason, `${refusal.message} ${advice}`, refusal.retryAfterSeconds);
}

function adviseVerdict(verdict: Verdict, { requirements: { payTo } }: PaymentRequest): Verdict {
  const { refusal, payer } = verdict;
  return refusal ? { ...verdict, refusal: advise(refusal, { payer, payTo }) } : verdict;
}

/** The checkout page gets its refusals from a chain's `draft`. */
function adviseDrafts(chain: Chain): Chain {
  return {
    ...chain,
    async draft(order) {
      const draft = await chain.draft(order);
      return draft instanceof Refusal ? advise(draft, order) : draft;
    },
  };
}

export function withFundAdvice(facilitator: Facilitator): Facilitator {
  const chains = new Map<Chain | undefined, Chain>(
    facilitator.monitors.map(({ chain }) => [chain, adviseDrafts(chain)]),
  );
  return {
    ...facilitator,
    chain: (name) => chains.get(facilitator.chain(name)),
    verify: async (request, caller) => adviseVerdict(await facilitator.verify(request, caller), request),
    async settle(request, ...rest) {
      const verdict = await facilitator.settle(request, ...rest);
      return verdict && adviseVerdict(verdict, request);
    },
  };
}
