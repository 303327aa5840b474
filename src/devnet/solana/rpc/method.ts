import { z } from "zod";
import { isAddress } from "../chain/address.js";
import { BLOCKHASH_LIFETIME, type Block } from "../chain/blocks.js";
import type { Chain } from "../chain/chain.js";
import { InvalidTransaction } from "../chain/wire.js";

export type Methods = Record<string, (params: unknown) => unknown>;

/** The `error` of a JSON-RPC answer. Codes are Agave's. */
export class RpcFailure extends Error {
  constructor(
    readonly code: number,
    message: string,
    readonly data?: object,
  ) {
    super(message);
  }
}

export function invalidParams(message: string): RpcFailure {
  return new RpcFailure(-32602, message);
}

export const VERSION = "3.0.0";

export const address = z.string().refine(isAddress, "expected 32 bytes in base58");
export const count = z.int().nonnegative();

/** A field that may be left out or null. */
export function orElse<T extends z.ZodType>(schema: T, fallback: z.output<T>): z.ZodType<z.output<T>> {
  return schema.nullish().transform((value) => (value ?? fallback) as z.output<T>);
}

export const commitment = orElse(z.enum(["processed", "confirmed", "finalized"]), "finalized");
export const atCommitment = z.object({ commitment, minContextSlot: count.nullish() });

/** A method whose last parameter is an optional object of settings. */
export function method<const Args extends z.ZodType[], Config extends z.ZodType>(
  args: Args,
  config: Config,
  handler: (config: z.output<Config>, ...args: { [I in keyof Args]: z.output<Args[I]> }) => unknown,
): Methods[string] {
  return (params) => {
    const given = params ?? [];
    if (!Array.isArray(given) || given.length > args.length + 1) {
      throw invalidParams(`Invalid params: expected an array of at most ${args.length + 1}`);
    }
    const values = args.map((schema, index) => parse(schema, given[index], index));
    const settings = parse(config, given[args.length] ?? {}, args.length);
    try {
      return handler(settings, ...(values as { [I in keyof Args]: z.output<Args[I]> }));
    } catch (error) {
      throw error instanceof InvalidTransaction
        ? invalidParams(`invalid transaction: ${error.message}`)
        : error;
    }
  };
}

function parse<T extends z.ZodType>(schema: T, value: unknown, position: number): z.output<T> {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const { path = [], message } = result.error.issues[0] ?? {};
  throw invalidParams(`Invalid param ${[position, ...path].join(".")}: ${message}`);
}

export function limitInputs(inputs: unknown[], max: number): void {
  if (inputs.length > max) throw invalidParams(`Too many inputs provided; max ${max}`);
}

/** The block that a request reads from. */
export function blockFor({ blocks }: Chain, config: z.output<typeof atCommitment>): Block {
  const block = blocks.at(config.commitment);
  if (block.slot < (config.minContextSlot ?? 0)) {
    throw new RpcFailure(-32016, "Minimum context slot has not been reached", { contextSlot: block.slot });
  }
  return block;
}

export function withContext({ slot }: Block, value: unknown): object {
  return { context: { apiVersion: VERSION, slot }, value };
}

export function lifetimeOf({ blockhash, height }: Block): object {
  return { blockhash, lastValidBlockHeight: height + BLOCKHASH_LIFETIME };
}
