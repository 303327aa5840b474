// Checks that a mint matches its chain file, and has no Token-2022 extension that could change a transfer.
import type { Asset } from "../protocol/network.js";
import { isTokenProgram } from "./address.js";
import { type Account, MAX_ACCOUNT_BYTES } from "./cluster.js";
import { TOKEN_ACCOUNT_BYTES } from "./token.js";

const MINT_BYTES = 82;
const MULTISIG_BYTES = 355;
const DECIMALS_OFFSET = 44;
/** A mint with extensions is padded to a token account's size, and then has this byte. */
const MINT_TYPE = 1;

type Extension = [type: number, value: Buffer];
type Rule = [name: string, isHarmless: (value: Buffer) => boolean];

const always = (): boolean => true;
const never = (): boolean => false;

/**
 * By Token-2022's number. With a harmless extension, a transfer moves exactly its amount or fails. One that is not
 * listed is refused. Stablecoins carry a fee of zero and an empty hook, in case they want them later.
 */
const EXTENSIONS: Record<number, Rule> = {
  0: ["Uninitialized", always],
  // The basis points of the older fee, and of the newer.
  1: ["TransferFeeConfig", (value) => value.readUInt16LE(88) === 0 && value.readUInt16LE(106) === 0],
  3: ["MintCloseAuthority", always],
  4: ["ConfidentialTransferMint", always],
  6: ["DefaultAccountState", always],
  9: ["NonTransferable", never],
  10: ["InterestBearingConfig", never],
  12: ["PermanentDelegate", always],
  // The hook's program follows its authority.
  14: ["TransferHook", (value) => value.subarray(32, 64).equals(Buffer.alloc(32))],
  16: ["ConfidentialTransferFeeConfig", always],
  18: ["MetadataPointer", always],
  19: ["TokenMetadata", always],
  20: ["GroupPointer", always],
  21: ["TokenGroup", always],
  22: ["GroupMemberPointer", always],
  23: ["TokenGroupMember", always],
  24: ["ConfidentialMintBurn", always],
  25: ["ScaledUiAmountConfig", never],
  26: ["PausableConfig", always],
  28: ["PermissionedBurn", always],
};

/** Cached by account object, so that payments that shared a read parse the mint once. */
const verdicts = new WeakMap<Account, string | undefined>();

function isMint(data: Buffer): boolean {
  return (
    data.length === MINT_BYTES || (data.length !== MULTISIG_BYTES && data[TOKEN_ACCOUNT_BYTES] === MINT_TYPE)
  );
}

/** Each is a type and a length of two bytes, then its value. */
function extensionsOf(data: Buffer): Extension[] {
  const extensions: Extension[] = [];
  for (let offset = TOKEN_ACCOUNT_BYTES + 1; offset < data.length; ) {
    const end = offset + 4 + data.readUInt16LE(offset + 2);
    extensions.push([data.readUInt16LE(offset), data.subarray(offset + 4, end)]);
    offset = end;
  }
  return extensions;
}

function inspect(asset: Asset, { owner, data }: Account): string | undefined {
  if (!isTokenProgram(owner)) return "belongs to neither the Token nor the Token-2022 program";
  if (data.length >= MAX_ACCOUNT_BYTES) return "is too large to inspect";
  if (!isMint(data)) return "is not a mint";
  const decimals = data[DECIMALS_OFFSET];
  if (decimals !== asset.decimals) return `has ${decimals} decimals, not ${asset.decimals}`;
  try {
    const [type] = extensionsOf(data).find(([type, value]) => !EXTENSIONS[type]?.[1](value)) ?? [];
    if (type === undefined) return undefined;
    return `uses the Token-2022 extension ${EXTENSIONS[type]?.[0] ?? type}, so a transfer may not pay exactly its amount or may run other code`;
  } catch {
    // An extension is cut short.
    return "is not a mint";
  }
}

/** Why the asset cannot be served, as words that follow its name. */
export function mintFault(asset: Asset, account: Account | undefined): string | undefined {
  if (!account) return "does not exist";
  if (!verdicts.has(account)) verdicts.set(account, inspect(asset, account));
  return verdicts.get(account);
}
