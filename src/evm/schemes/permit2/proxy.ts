// Hashes, encodes and decodes calls to x402's Permit2 proxy contracts.
import { PERMIT2_ADDRESS, type permit2WitnessTypes, type uptoPermit2WitnessTypes } from "@x402/evm";
import type { Abi, AbiFunction } from "viem";
import { formatAbiItem } from "viem/utils";
import { bytesTail, type Call, type Hex, word } from "../../abi.js";
import { hashStruct, hashTypedData, keccakText, selector } from "../../crypto.js";
import type { Transfer } from "../../logs.js";

export const PERMIT2 = PERMIT2_ADDRESS.toLowerCase() as Hex;

type Member = bigint | Hex;
type Types = typeof permit2WitnessTypes | typeof uptoPermit2WitnessTypes;

/** What the payer signs, apart from the spender. */
interface Message {
  token: Hex;
  ceiling: bigint;
  nonce: bigint;
  deadline: bigint;
  witness: Member[];
}

/** One of x402's contracts, which spend a Permit2 signature only as its witness says. */
export interface X402Proxy {
  address: Hex;
  digest(message: Message, chainId: number): Hex;
  /** `terms` are the arguments of `settle` before the signature, flattened. `permit` is an EIP-2612 one. */
  call(terms: Member[], signature: Hex, permit?: Member[]): Call;
  /** The allowance that a call's EIP-2612 permit gives, if it has one. */
  permitted(call: Call): bigint | undefined;
  /** The `terms` of a call to `settle` or `settleWithPermit`, as hex digits. Undefined for any other data. */
  termsOf(data: Hex): string | undefined;
  /** What a call with those terms would move. */
  transferOf(terms: string): Omit<Transfer, "nonce">;
}

const DOMAIN = keccakText("EIP712Domain(string name,uint256 chainId,address verifyingContract)");
const NAME = keccakText("Permit2");
const SELECTOR_DIGITS = 10;
const PERMIT_WORDS = 5;
/** The token, ceiling, nonce, deadline and owner. */
const COMMON_WORDS = 5;

export const permit2Domain = (chainId: number): Hex => hashStruct(DOMAIN, NAME, chainId, PERMIT2);

/** The first name is the struct to hash, and the rest are those that it holds, in alphabetical order. */
function typeHash(types: Types, ...names: (keyof Types)[]): Hex {
  const members = (name: keyof Types): string =>
    types[name].map((each) => `${each.type} ${each.name}`).join();
  return keccakText(names.map((name) => `${name}(${members(name)})`).join(""));
}

export function createProxy(checksummedAddress: Hex, abi: Abi, types: Types): X402Proxy {
  const address = checksummedAddress.toLowerCase() as Hex;
  const [settle, settleWithPermit] = ["settle", "settleWithPermit"].map((name) =>
    abi.find((item) => item.type === "function" && item.name === name),
  ) as [AbiFunction, AbiFunction];
  const plain = selector(formatAbiItem(settle));
  const withPermit = selector(formatAbiItem(settleWithPermit));
  const amounts = settle.inputs.filter(({ type }) => type === "uint256").length;
  const termsDigits = 64 * (COMMON_WORDS + amounts + types.Witness.length);
  const permitType = typeHash(types, "PermitWitnessTransferFrom", "TokenPermissions", "Witness");
  const tokenType = typeHash(types, "TokenPermissions");
  const witnessType = typeHash(types, "Witness");

  return {
    address,
    digest({ token, ceiling, nonce, deadline, witness }, chainId) {
      const permitted = hashStruct(tokenType, token, ceiling);
      return hashTypedData(
        permit2Domain(chainId),
        hashStruct(permitType, permitted, address, nonce, deadline, hashStruct(witnessType, ...witness)),
      );
    },
    call(terms, signature, permit) {
      const head = [...(permit ?? []), ...terms].map(word);
      const tail = word(32 * (head.length + 1)) + bytesTail(signature);
      return { to: address, data: `${permit ? withPermit : plain}${head.join("")}${tail}` };
    },
    permitted: ({ data }) =>
      data.startsWith(withPermit)
        ? BigInt(`0x${data.slice(SELECTOR_DIGITS, SELECTOR_DIGITS + 64)}`)
        : undefined,
    termsOf(data) {
      if (!data.startsWith(plain) && !data.startsWith(withPermit)) return undefined;
      const start = SELECTOR_DIGITS + (data.startsWith(plain) ? 0 : 64 * PERMIT_WORDS);
      return data.length < start + termsDigits ? undefined : data.slice(start, start + termsDigits);
    },
    transferOf(terms) {
      const wordAt = (index: number): string => terms.slice(64 * index, 64 * (index + 1));
      const addressAt = (index: number): Hex => `0x${wordAt(index).slice(24)}`;
      // The token, ceiling, nonce and deadline; the amount, if it is metered; the owner; the recipient.
      const amount = BigInt(`0x${wordAt(amounts > 0 ? 4 : 1)}`);
      return { asset: addressAt(0), payer: addressAt(4 + amounts), payTo: addressAt(5 + amounts), amount };
    },
  };
}
