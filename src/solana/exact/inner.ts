import bs58 from "bs58";
import { Refusal } from "../../protocol/errors.js";
import { isTokenProgram } from "../address.js";
import type { Execution, InnerInstruction, Landed } from "../cluster.js";
import { readTransfer, type Transfer } from "../token.js";
import { restoreTransaction } from "../transaction.js";

interface Expected {
  asset: string;
  destination: string;
  amount: bigint;
}

function transferIn(instruction: InnerInstruction, keys: string[]): Transfer | undefined {
  const { programId, programIdIndex = -1, accounts = [], data = "", parsed } = instruction;
  const program = programId ?? keys[programIdIndex];
  if (!program || !isTokenProgram(program)) return undefined;
  if (!parsed) {
    const named = accounts.map((account) => (typeof account === "number" ? keys[account] : account));
    return readTransfer(program, named, Buffer.from(bs58.decode(data)));
  }
  const {
    source,
    mint,
    destination,
    tokenAmount,
    multisigAuthority,
    authority = multisigAuthority,
  } = parsed.info ?? {};
  if (parsed.type !== "transferChecked" || !source || !mint || !destination || !authority || !tokenAmount) {
    return undefined;
  }
  return { program, source, mint, destination, authority, amount: BigInt(tokenAmount.amount) };
}

/** The one inner transfer that pays the seller. A wallet may make others, such as a fee of its own. */
export function findInnerTransfer(
  { innerInstructions }: Execution,
  keys: string[],
  { asset, destination, amount }: Expected,
): Transfer | Refusal {
  const transfers = (innerInstructions ?? [])
    .flatMap(({ instructions }) => instructions)
    .flatMap((instruction) => transferIn(instruction, keys) ?? []);
  const [transfer, second] = transfers.filter((one) => one.mint === asset && one.destination === destination);
  const fix = `It must make one TransferChecked of exactly ${amount} of ${asset} to ${destination}.`;
  if (transfers.length === 0) {
    return new Refusal(
      "invalid_exact_svm_smart_wallet_no_transfer_in_simulation",
      `The smart wallet makes no transfer. ${fix}`,
    );
  }
  if (second) {
    return new Refusal(
      "invalid_exact_svm_smart_wallet_multiple_matching_transfers",
      `The smart wallet pays the seller more than once. ${fix}`,
    );
  }
  if (transfer?.amount === amount) return transfer;
  return new Refusal(
    "invalid_exact_svm_smart_wallet_transfer_mismatch",
    `No transfer of the smart wallet matches the requirements. ${fix}`,
  );
}

/** A program can tell a simulation from the real thing. Nothing is known while the node gives no trace. */
export function judgeLanded({ meta, transaction }: Landed, expected: Expected): "paid" | Refusal | undefined {
  if (!meta?.innerInstructions) return undefined;
  const { keys, lookups } = restoreTransaction(transaction[0]);
  if (lookups.length > 0 && !meta.loadedAddresses) return undefined;
  const { writable = [], readonly = [] } = meta.loadedAddresses ?? {};
  if (!(findInnerTransfer(meta, [...keys, ...writable, ...readonly], expected) instanceof Refusal))
    return "paid";
  return new Refusal(
    "post_settlement_transfer_not_confirmed",
    `The transaction landed, but the smart wallet did not make the one transfer of ${expected.amount} that it made in simulation. Do not treat it as paid.`,
  );
}
