/** As the RPC spells it: `"BlockhashNotFound"`, `{ InstructionError: [1, { Custom: 1 }] }`. */
export type TransactionError =
  | string
  | { InstructionError: [number, string | { Custom: number }] }
  | Record<string, number | { account_index: number }>;

const DEBUG_FORM = /err: (\w+)(?:\((\d+)(?:, (\w+)(?:\((\d+)\))?)?| \{ account_index: (\d+))?/;

/** Reads Rust's debug form of a failure. LiteSVM's typed errors are bare numbers with no names. */
export function parseTransactionError(debug: string): TransactionError {
  const [, name, index, cause, code, account] = DEBUG_FORM.exec(debug) ?? [];
  if (name === undefined) throw new Error(`LiteSVM reported a failure in an unknown form: ${debug}`);
  if (cause) return { InstructionError: [Number(index), code ? { Custom: Number(code) } : cause] };
  if (index) return { [name]: Number(index) };
  return account ? { [name]: { account_index: Number(account) } } : name;
}

/** The wording that clients match on. Rarer errors go by their names. */
const WORDING: Record<string, string> = {
  AccountNotFound: "Attempt to debit an account but found no record of a prior credit.",
  AlreadyProcessed: "This transaction has already been processed",
  BlockhashNotFound: "Blockhash not found",
  InsufficientFundsForFee: "Insufficient funds for fee",
  InvalidAccountData: "invalid account data for instruction",
};

export function describeTransactionError(error: TransactionError): string {
  if (typeof error === "string") return WORDING[error] ?? error;
  if (!Array.isArray(error.InstructionError)) return JSON.stringify(error);
  const [index, cause] = error.InstructionError;
  const text =
    typeof cause === "string"
      ? (WORDING[cause] ?? cause)
      : `custom program error: 0x${cause.Custom.toString(16)}`;
  return `Error processing Instruction ${index}: ${text}`;
}
