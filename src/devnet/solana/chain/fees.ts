import { SYSTEM_PROGRAM } from "./address.js";
import type { Message } from "./wire.js";

const COMPUTE_BUDGET = "ComputeBudget111111111111111111111111111111";
const SET_UNIT_LIMIT = 2;
const SET_UNIT_PRICE = 3;
/** Their first data byte counts the signatures they check, and each is charged like a signer's. */
const PRECOMPILES = new Set([
  "Ed25519SigVerify111111111111111111111111111",
  "KeccakSecp256k11111111111111111111111111111",
  "Secp256r1SigVerify1111111111111111111111111",
]);
const BUILTINS = new Set([
  SYSTEM_PROGRAM,
  COMPUTE_BUDGET,
  "BPFLoaderUpgradeab1e11111111111111111111111",
  "Ed25519SigVerify111111111111111111111111111",
  "KeccakSecp256k11111111111111111111111111111",
]);

/** What a message costs in lamports, priority fee included. LiteSVM charges this but does not report it. */
export function feeOf({ header, keys, instructions }: Message): bigint {
  let signatures = header.numRequiredSignatures;
  let defaultUnits = 0;
  let units: number | undefined;
  let microLamports = 0n;
  for (const { programIndex, data } of instructions) {
    const program = keys[programIndex] as string;
    defaultUnits += BUILTINS.has(program) ? 3000 : 200_000;
    if (PRECOMPILES.has(program)) signatures += data[0] ?? 0;
    if (program !== COMPUTE_BUDGET) continue;
    if (data[0] === SET_UNIT_LIMIT && data.length >= 5) units = data.readUInt32LE(1);
    if (data[0] === SET_UNIT_PRICE && data.length >= 9) microLamports = data.readBigUInt64LE(1);
  }
  const limit = BigInt(Math.min(units ?? defaultUnits, 1_400_000));
  return BigInt(signatures) * 5000n + (limit * microLamports + 999_999n) / 1_000_000n;
}
