import bs58 from "bs58";
import { z } from "zod";
import type { Commitment } from "../chain/blocks.js";
import type { Chain } from "../chain/chain.js";
import { detailsOf, type Landed } from "../chain/history.js";
import { parseTransaction } from "../chain/wire.js";
import { renderResult, renderTransaction } from "../render/transaction.js";
import {
  address,
  atCommitment,
  blockFor,
  count,
  limitInputs,
  type Methods,
  method,
  orElse,
  RpcFailure,
  withContext,
} from "./method.js";

/** How many finalized slots a validator's status cache covers. */
const RECENT_SLOTS = 300;

/** Nearly every signature has one of these lengths, and decoding 256 of them for each poll is slow. */
const USUAL_SIGNATURE = /^(?:[2-9A-HJ-NP-Za-km-z][1-9A-HJ-NP-Za-km-z]{86}|[2-5][1-9A-HJ-NP-Za-km-z]{87})$/;
const signature = z
  .string()
  .refine(
    (text) => USUAL_SIGNATURE.test(text) || (text.length <= 88 && bs58.decodeUnsafe(text)?.length === 64),
    "expected 64 bytes in base58",
  );

const settled = atCommitment.extend({
  commitment: orElse(
    z.enum(["confirmed", "finalized"], "Method does not support commitment below `confirmed`"),
    "finalized",
  ),
});
const statusConfig = z.object({ searchTransactionHistory: z.boolean().nullish() });
const transactionConfig = settled.extend({
  encoding: orElse(z.enum(["json", "jsonParsed", "base58", "base64"]), "json"),
  maxSupportedTransactionVersion: orElse<z.ZodType<number | undefined>>(count, undefined),
});
const pageConfig = settled.extend({
  limit: orElse(count.min(1).max(1000), 1000),
  before: signature.nullish(),
  until: signature.nullish(),
});

export function historyMethods(chain: Chain): Methods {
  const { blocks, history } = chain;

  function commitmentOf({ slot }: Landed): Commitment {
    if (slot <= blocks.at("finalized").slot) return "finalized";
    return slot <= blocks.at("confirmed").slot ? "confirmed" : "processed";
  }

  function renderStatus(landed: Landed): object {
    const { slot, err } = landed;
    const confirmationStatus = commitmentOf(landed);
    const confirmations = confirmationStatus === "finalized" ? null : blocks.at("processed").slot - slot;
    return { slot, confirmations, confirmationStatus, ...renderResult(err) };
  }

  return {
    getSignatureStatuses: method([z.array(signature)], statusConfig, (config, signatures) => {
      limitInputs(signatures, 256);
      const forgotten = config.searchTransactionHistory ? 0 : blocks.at("finalized").slot - RECENT_SLOTS;
      const statuses = signatures
        .map(history.find)
        .map((landed) => (landed && landed.slot > forgotten ? renderStatus(landed) : null));
      return withContext(blocks.at("processed"), statuses);
    }),

    getTransaction: method([signature], transactionConfig, (config, wanted) => {
      const landed = history.find(wanted);
      if (!landed || landed.slot > blockFor(chain, config).slot) return null;
      const details = detailsOf(landed);
      const transaction = parseTransaction(details.bytes);
      const { version } = transaction.message;
      const knowsVersions = config.maxSupportedTransactionVersion !== undefined;
      if (version === 0 && !knowsVersions) {
        const message =
          'Transaction version (0) is not supported by the requesting client. Set "maxSupportedTransactionVersion": 0';
        throw new RpcFailure(-32015, message);
      }
      return {
        slot: landed.slot,
        blockTime: landed.blockTime,
        version: knowsVersions ? version : undefined,
        ...renderTransaction(transaction, details, config.encoding),
      };
    }),

    getSignaturesForAddress: method([address], pageConfig, (config, key) => {
      const newest = blockFor(chain, config).slot;
      const page: object[] = [];
      let started = !config.before;
      for (const landed of history.newestFirst()) {
        if (landed.signature === config.until || page.length === config.limit) break;
        const { signature, slot, err, blockTime, keys } = landed;
        if (started && slot <= newest && keys.includes(key)) {
          page.push({
            signature,
            slot,
            err,
            blockTime,
            memo: null,
            confirmationStatus: commitmentOf(landed),
          });
        }
        started ||= signature === config.before;
      }
      return page;
    }),
  };
}
