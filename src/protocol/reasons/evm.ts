export const evmReasons = {
  invalid_exact_evm_payload_signature: 200,
  invalid_exact_evm_payload_recipient_mismatch: 200,
  invalid_exact_evm_payload_authorization_value_mismatch: 200,
  invalid_exact_evm_payload_authorization_valid_after: 200,
  invalid_exact_evm_payload_authorization_valid_before: 200,
  invalid_exact_evm_token_name_mismatch: 200,
  invalid_exact_evm_token_version_mismatch: 200,
  invalid_exact_evm_nonce_already_used: 200,
  invalid_exact_evm_transaction_simulation_failed: 200,
  invalid_exact_evm_transaction_failed: 200,
  eip6492_factory_not_allowed: 200,
  gas_limit_exceeded: 200,
} as const;
