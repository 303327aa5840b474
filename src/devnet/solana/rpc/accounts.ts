import bs58 from "bs58";
import { z } from "zod";
import type { Chain } from "../chain/chain.js";
import type { ReadAccount } from "../chain/state.js";
import { decodeHolding } from "../chain/token.js";
import { renderAccount, renderTokenAmount } from "../render/account.js";
import {
  address,
  atCommitment,
  blockFor,
  count,
  invalidParams,
  limitInputs,
  type Methods,
  method,
  orElse,
  withContext,
} from "./method.js";

const encoding = z.enum(["binary", "base58", "base64", "jsonParsed"]);
const oneAccount = atCommitment.extend({
  encoding: orElse(encoding, "binary"),
  dataSlice: z.object({ offset: count, length: count }).nullish(),
});
const manyAccounts = oneAccount.extend({ encoding: orElse(encoding, "base64") });

const memcmp = z.object({
  offset: count,
  bytes: z.string().max(175),
  encoding: orElse(z.enum(["base58", "base64"]), "base58"),
});
const filter = z.union([z.object({ dataSize: count }), z.object({ memcmp })]);
const programAccounts = oneAccount.extend({
  filters: orElse(z.array(filter).max(4), []),
  withContext: z.boolean().nullish(),
});

function toPredicate(rule: z.output<typeof filter>): (data: Buffer) => boolean {
  if ("dataSize" in rule) return (data) => data.length === rule.dataSize;
  const { offset, bytes, encoding } = rule.memcmp;
  const expected = encoding === "base64" ? Buffer.from(bytes, "base64") : bs58.decodeUnsafe(bytes);
  if (!expected) throw invalidParams("Invalid param: memcmp bytes are not base58");
  return (data) => data.subarray(offset, offset + expected.length).equals(expected);
}

export function accountMethods(chain: Chain): Methods {
  function reading(config: z.output<typeof atCommitment>, answer: (read: ReadAccount) => unknown): object {
    const block = blockFor(chain, config);
    return withContext(block, answer(chain.state.at(block.slot)));
  }

  return {
    getBalance: method([address], atCommitment, (config, key) =>
      reading(config, (read) => Number(read(key)?.lamports ?? 0)),
    ),
    getAccountInfo: method([address], oneAccount, (config, key) =>
      reading(config, (read) => renderAccount(read(key), config, read)),
    ),
    getMultipleAccounts: method([z.array(address)], manyAccounts, (config, keys) => {
      limitInputs(keys, 100);
      return reading(config, (read) => keys.map((key) => renderAccount(read(key), config, read)));
    }),
    getTokenAccountBalance: method([address], atCommitment, (config, key) =>
      reading(config, (read) => {
        const account = read(key);
        if (!account) throw invalidParams("Invalid param: could not find account");
        const holding = decodeHolding(account, read);
        if (!holding) throw invalidParams("Invalid param: not a Token account");
        return renderTokenAmount(holding.amount, holding.decimals);
      }),
    ),
    getProgramAccounts: method([address], programAccounts, (config, program) => {
      const block = blockFor(chain, config);
      const read = chain.state.at(block.slot);
      const predicates = config.filters.map(toPredicate);
      const found = chain.state
        .ownedBy(program, block.slot)
        .filter(([, { data }]) => predicates.every((matches) => matches(data)))
        .map(([pubkey, account]) => ({ pubkey, account: renderAccount(account, config, read) }));
      return config.withContext ? withContext(block, found) : found;
    }),
  };
}
