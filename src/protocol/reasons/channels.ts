const PREFIX = "invalid_batch_settlement_evm_";

const NAMES = [
  "payload_type",
  "channel_id_mismatch",
  "receiver_mismatch",
  "receiver_authorizer_mismatch",
  "token_mismatch",
  "withdraw_delay_mismatch",
  "withdraw_delay_out_of_range",
  "voucher_signature",
  "channel_not_found",
  "cumulative_exceeds_balance",
  "cumulative_below_claimed",

  "insufficient_balance",
  "erc3009_authorization_required",
  "receive_authorization_signature",
  "payload_authorization_valid_after",
  "payload_authorization_valid_before",
  "permit2_invalid_signature",
  "permit2_invalid_spender",
  "permit2_amount_mismatch",
  "permit2_deadline_expired",
  "permit2_allowance_required",
  "eip2612_amount_mismatch",
  "eip6492_factory_not_allowed",
  "smart_wallet_deployment_failed",
  "deposit_simulation_failed",
  "deposit_transaction_failed",

  "authorizer_not_configured",
  "authorizer_address_mismatch",
  "claim_simulation_failed",
  "claim_transaction_failed",
  "nothing_to_settle",
  "settle_simulation_failed",
  "settle_transaction_failed",
  "refund_payload",
  "refund_no_balance",
  "refund_simulation_failed",
  "refund_transaction_failed",
] as const;

type Name = (typeof NAMES)[number];
type ChannelReason = `${typeof PREFIX}${Name}`;

/** The `batch-settlement` scheme's reasons all start alike. */
export const channelReason = (name: Name): ChannelReason => `${PREFIX}${name}`;

export const channelReasons = Object.fromEntries(NAMES.map((name) => [channelReason(name), 200])) as Record<
  ChannelReason,
  200
>;
