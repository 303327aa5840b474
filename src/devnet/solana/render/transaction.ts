import bs58 from "bs58";
import type { Balances } from "../chain/execute.js";
import type { Details } from "../chain/history.js";
import type { TransactionError } from "../chain/transaction-error.js";
import { accountKeys, isWritable, type LoadedAddresses, type Transaction } from "../chain/wire.js";
import { renderTokenAmount } from "./account.js";
import { renderInnerInstructions, renderInstruction } from "./instruction.js";

type Encoding = "json" | "jsonParsed" | "base58" | "base64";

export function renderResult(err: TransactionError | null): object {
  return { err, status: err ? { Err: err } : { Ok: null } };
}

export function renderTransaction(transaction: Transaction, details: Details, encoding: Encoding): object {
  const { loaded, before, after } = details;
  const keys = encoding === "jsonParsed" ? accountKeys(transaction.message, loaded) : undefined;
  return {
    transaction: renderBody(transaction, loaded, encoding, keys),
    meta: {
      ...renderResult(details.err),
      fee: details.fee,
      computeUnitsConsumed: details.unitsConsumed,
      logMessages: details.logs,
      innerInstructions: renderInnerInstructions(details.innerInstructions, keys),
      loadedAddresses: keys ? undefined : loaded,
      preBalances: before.lamports,
      postBalances: after.lamports,
      preTokenBalances: renderTokenBalances(before),
      postTokenBalances: renderTokenBalances(after),
      returnData: details.returnData ?? undefined,
      rewards: [],
    },
  };
}

function renderTokenBalances({ tokens }: Balances): object[] {
  return tokens.map(({ amount, decimals, ...holding }) => ({
    ...holding,
    // Here, unlike elsewhere in the RPC, an empty balance has no `uiAmount`.
    uiTokenAmount: { ...renderTokenAmount(amount, decimals), ...(amount === 0n && { uiAmount: null }) },
  }));
}

function renderBody(
  { bytes, signatures, message }: Transaction,
  loaded: LoadedAddresses,
  encoding: Encoding,
  keys: string[] | undefined,
): object {
  if (encoding === "base64") return [bytes.toString("base64"), encoding];
  if (encoding === "base58") return [bs58.encode(bytes), encoding];
  const described = keys?.map((pubkey, index) => ({
    pubkey,
    signer: index < signatures.length,
    source: index < message.keys.length ? "transaction" : "lookupTable",
    writable: isWritable(message, loaded, index),
  }));
  return {
    signatures: signatures.map((signature) => bs58.encode(signature)),
    message: {
      header: keys ? undefined : message.header,
      accountKeys: described ?? message.keys,
      recentBlockhash: message.blockhash,
      instructions: message.instructions.map((instruction) => renderInstruction(instruction, keys)),
      addressTableLookups: message.version === 0 ? message.lookups : undefined,
    },
  };
}
