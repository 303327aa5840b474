import assert from "node:assert/strict";
import { test } from "node:test";
import {
  createTransferCheckedInstruction,
  ExtensionType,
  getAssociatedTokenAddressSync,
  getExtensionTypes,
  unpackMint,
} from "@solana/spl-token";
import { PublicKey } from "@solana/web3.js";
import { programs, tokenAccountOf } from "../../../src/solana/address.js";
import { mintFault } from "../../../src/solana/mint.js";
import { transferInstruction } from "../../../src/solana/token.js";
import { type Extensions, holdingAccount, mintAccount } from "../../support/solana/accounts.js";
import { newSolanaAddress, USDC } from "../../support/solana/payment.js";

const asset = { address: USDC.mint, symbol: "USDC", decimals: 6, minAmount: 1n };
const faultOf = (account: { owner: string; data: Buffer }) =>
  mintFault(asset, { ...account, lamports: 1n }) ?? "none";
const extendedBy = (...extensions: Extensions) => faultOf(mintAccount(programs.token2022, extensions));

test("a listed address must be a mint of a token program, with the listed decimals", () => {
  assert.equal(faultOf(mintAccount(programs.token)), "none");
  assert.equal(mintFault(asset, undefined), "does not exist");
  assert.match(faultOf(mintAccount(newSolanaAddress())), /neither the Token/);
  assert.equal(faultOf(mintAccount(programs.token, [], 9)), "has 9 decimals, not 6");
  assert.equal(faultOf(holdingAccount(USDC, newSolanaAddress(), { amount: 0n })), "is not a mint");
});

test("extensions that leave a transfer alone are accepted", () => {
  const fault = extendedBy(
    [ExtensionType.PermanentDelegate, Buffer.alloc(32, 1)],
    [ExtensionType.TransferFeeConfig, Buffer.alloc(108).fill(1, 0, 64)],
    [ExtensionType.TransferHook, Buffer.alloc(64).fill(1, 0, 32)],
    [ExtensionType.MetadataPointer, Buffer.alloc(64, 1)],
  );
  assert.equal(fault, "none");
});

test("a fee, now or announced, a hook, a scaled amount and an unknown extension are refused", () => {
  for (const offset of [88, 106]) {
    assert.match(
      extendedBy([ExtensionType.TransferFeeConfig, Buffer.alloc(108).fill(1, offset, offset + 1)]),
      /TransferFeeConfig/,
    );
  }
  assert.match(extendedBy([ExtensionType.TransferHook, Buffer.alloc(64, 1)]), /TransferHook/);
  assert.match(extendedBy([ExtensionType.ScaledUiAmountConfig, Buffer.alloc(56)]), /ScaledUiAmountConfig/);
  assert.match(extendedBy([999, Buffer.alloc(4)]), /extension 999/);
});

test("a mint too large to be read whole is refused", () => {
  assert.equal(extendedBy([ExtensionType.TokenMetadata, Buffer.alloc(9000)]), "is too large to inspect");
});

test("each extension of spl-token is accepted or refused by its own number", () => {
  const harmless = [
    ...["Uninitialized", "TransferFeeConfig", "MintCloseAuthority", "ConfidentialTransferMint"],
    ...["DefaultAccountState", "PermanentDelegate", "TransferHook", "MetadataPointer", "TokenMetadata"],
    ...[
      "GroupPointer",
      "TokenGroup",
      "GroupMemberPointer",
      "TokenGroupMember",
      "PausableConfig",
      "PermissionedBurn",
    ],
  ];
  const types = Object.values(ExtensionType).filter((type) => typeof type === "number");
  const accepted = types.filter((type) => extendedBy([type, Buffer.alloc(108)]) === "none");
  assert.deepEqual(
    accepted.map((type) => ExtensionType[type]),
    harmless,
  );
  for (const name of ["NonTransferable", "InterestBearingConfig"])
    assert.match(extendedBy([ExtensionType[name], Buffer.alloc(52)]), new RegExp(name));
});

test("an account of any length is a mint exactly when spl-token reads it as one", () => {
  const owner = new PublicKey(programs.token2022);
  for (let length = 0; length < 400; length++) {
    for (const type of [0, 1, 2]) {
      const data = Buffer.alloc(length);
      [data[44], data[165]] = [6, type];
      let isMint = true;
      try {
        getExtensionTypes(unpackMint(owner, { owner, data, lamports: 1, executable: false }, owner).tlvData);
      } catch {
        isMint = false;
      }
      assert.equal(faultOf({ owner: programs.token2022, data }) === "none", isMint, `${length} ${type}`);
    }
  }
  assert.notEqual(extendedBy([ExtensionType.TransferFeeConfig, Buffer.alloc(100)]), "none");
  assert.notEqual(extendedBy([ExtensionType.TransferHook, Buffer.alloc(32)]), "none");
});

test("token accounts and transfers are those of spl-token, under both programs", () => {
  for (const program of [programs.token, programs.token2022]) {
    const [source, mint, destination, authority] = Array.from({ length: 4 }, newSolanaAddress);
    const [from, token, to, owner, id] = [source, mint, destination, authority, program].map(
      (text) => new PublicKey(text),
    );
    assert.equal(
      tokenAccountOf(authority, mint, program),
      getAssociatedTokenAddressSync(token, owner, true, id).toBase58(),
    );
    const amount = 2n ** 63n + 5n;
    assert.deepEqual(
      transferInstruction({ program, source, mint, destination, authority, amount }, 9),
      createTransferCheckedInstruction(from, token, to, owner, amount, 9, [], id),
    );
  }
});
