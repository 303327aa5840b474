import bs58 from "bs58";
import { z } from "zod";
import { addressBytes } from "../chain/address.js";
import type { Block } from "../chain/blocks.js";
import type { Chain } from "../chain/chain.js";
import type { Faucet } from "../chain/faucet.js";
import { feeOf } from "../chain/fees.js";
import type { Account, Simulation } from "../chain/runtime.js";
import { describeTransactionError } from "../chain/transaction-error.js";
import { parseMessage, parseTransaction, type Transaction } from "../chain/wire.js";
import { renderAccount } from "../render/account.js";
import { renderInnerInstructions } from "../render/instruction.js";
import {
  address,
  atCommitment,
  blockFor,
  commitment,
  count,
  invalidParams,
  lifetimeOf,
  type Methods,
  method,
  orElse,
  RpcFailure,
  withContext,
} from "./method.js";

const PACKET_BYTES = 1232;
const ENCODED_PACKET = { base58: 1683, base64: 1644 };

const encoding = orElse(z.enum(["base58", "base64"]), "base58");
const flag = orElse(z.boolean(), false);
const wantedAccounts = z.object({
  addresses: z.array(address),
  encoding: orElse(z.enum(["base64", "jsonParsed"]), "base64"),
});
const simulateConfig = atCommitment.extend({
  encoding,
  sigVerify: flag,
  replaceRecentBlockhash: flag,
  innerInstructions: flag,
  accounts: wantedAccounts.nullish(),
});
const sendConfig = z.object({
  encoding,
  skipPreflight: flag,
  preflightCommitment: commitment,
  minContextSlot: count.nullish(),
});

function decode(text: string, format: "base58" | "base64"): Buffer {
  const tooLarge = (size: number): RpcFailure =>
    invalidParams(
      `${format} encoded transaction too large: ${size} bytes (max: encoded/raw ${ENCODED_PACKET[format]}/${PACKET_BYTES})`,
    );
  if (text.length > ENCODED_PACKET[format]) throw tooLarge(text.length);
  const bytes = format === "base64" ? Buffer.from(text, format) : Buffer.from(bs58.decodeUnsafe(text) ?? []);
  // Node skips over what is not base64.
  const valid = format === "base64" ? bytes.toString(format) === text : bytes.length > 0;
  if (!valid) throw invalidParams(`invalid ${format} encoding`);
  if (bytes.length > PACKET_BYTES) throw tooLarge(bytes.length);
  return bytes;
}

function withBlockhash({ bytes, message }: Transaction, blockhash: string): Transaction {
  const copy = Buffer.from(bytes);
  copy.set(addressBytes(blockhash), bytes.length - message.bytes.length + message.blockhashOffset);
  return parseTransaction(copy);
}

function renderSimulation({ err, logs, unitsConsumed, returnData }: Simulation): object {
  return {
    err,
    logs,
    unitsConsumed,
    returnData,
    accounts: null,
    innerInstructions: null,
    replacementBlockhash: null,
  };
}

export function transactionMethods(chain: Chain, faucet: Faucet): Methods {
  function simulate(transaction: Transaction, block: Block, checkSignatures: boolean): Simulation {
    const simulation = chain.simulate(transaction, block, checkSignatures);
    if (simulation.err === "SignatureFailure") {
      throw new RpcFailure(-32003, "Transaction signature verification failure");
    }
    return simulation;
  }

  function accountsAfter(
    simulation: Simulation,
    block: Block,
    wanted: z.output<typeof wantedAccounts>,
  ): unknown[] {
    if (simulation.err) return wanted.addresses.map(() => null);
    const written = simulation.written();
    const read = (key: string): Account | null => written.get(key) ?? chain.state.at(block.slot)(key);
    return wanted.addresses.map((key) => renderAccount(read(key), wanted, read));
  }

  return {
    simulateTransaction: method([z.string()], simulateConfig, (config, text) => {
      const { sigVerify, replaceRecentBlockhash, accounts } = config;
      const given = parseTransaction(decode(text, config.encoding));
      const block = blockFor(chain, config);
      if (sigVerify && replaceRecentBlockhash) {
        throw invalidParams("sigVerify may not be used with replaceRecentBlockhash");
      }
      const transaction = replaceRecentBlockhash ? withBlockhash(given, block.blockhash) : given;
      const keys = chain.keysOf(transaction.message, block);
      if (accounts && accounts.addresses.length > keys.length) {
        throw invalidParams(`Too many accounts provided; max ${keys.length}`);
      }
      const simulation = simulate(transaction, block, sigVerify);
      return withContext(block, {
        ...renderSimulation(simulation),
        ...(accounts && { accounts: accountsAfter(simulation, block, accounts) }),
        ...(config.innerInstructions && {
          innerInstructions: renderInnerInstructions(simulation.innerInstructions, keys),
        }),
        ...(replaceRecentBlockhash && { replacementBlockhash: lifetimeOf(block) }),
      });
    }),

    // Each call is one attempt, as with `maxRetries: 0`: the node does not send again on its own.
    sendTransaction: method([z.string()], sendConfig, (config, text) => {
      const { skipPreflight, preflightCommitment, minContextSlot } = config;
      const transaction = parseTransaction(decode(text, config.encoding));
      const block = blockFor(chain, {
        commitment: skipPreflight ? "processed" : preflightCommitment,
        minContextSlot,
      });
      if (skipPreflight) {
        // Lookups that do not resolve are refused even without preflight.
        chain.keysOf(transaction.message, block);
      } else {
        const simulation = simulate(transaction, block, true);
        if (simulation.err) {
          const message = `Transaction simulation failed: ${describeTransactionError(simulation.err)}`;
          throw new RpcFailure(-32002, message, renderSimulation(simulation));
        }
      }
      return chain.submit({ transaction, verified: !skipPreflight });
    }),

    getFeeForMessage: method([z.string()], atCommitment, (config, text) => {
      const message = parseMessage(decode(text, "base64"));
      const block = blockFor(chain, config);
      return withContext(block, chain.blocks.live(message.blockhash, block) ? Number(feeOf(message)) : null);
    }),

    requestAirdrop: method([address, count], atCommitment, (_, recipient, lamports) =>
      faucet(recipient, lamports),
    ),
  };
}
