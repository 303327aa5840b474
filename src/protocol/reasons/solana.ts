export const solanaReasons = {
  invalid_exact_svm_payload_transaction: 200,
} as const;
