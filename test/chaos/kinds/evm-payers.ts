import { PERMIT2_ADDRESS } from "@x402/evm";
import { type Address, hashTypedData, toHex } from "viem";
import { chunks } from "../../../src/async/chunks.js";
import { CHAIN_ID } from "../../../src/devnet/evm/index.js";
import type { TestEvm } from "../../support/evm/chain.js";
import { type EvmAccount, type EvmPayment, newEvmAccount, signHash } from "../../support/evm/payment.js";
import {
  approvePermit2,
  type Permit2Options,
  provisionPermit2,
  signPermit2Payment,
} from "../../support/evm/permit2.js";
import type { Kind } from "./kind.js";
import type { Life, Signed } from "./payer.js";
import { callTo, createStranger } from "./stranger.js";

interface Terms {
  amount: bigint;
  payTo: Address;
  validAfter: bigint;
  validBefore: bigint;
}

export type Sign<Buyer = EvmAccount> = (
  buyer: Buyer,
  terms: Terms,
) => Omit<Signed, "payTo" | "hasExpired"> & { payTo?: string };

export type EvmPayers = Awaited<ReturnType<typeof createEvmPayers>>;

/** The node admits a payment that has this long left. */
const EXPIRY_MARGIN_SECONDS = 6;
const OPENED_AT_ONCE = 50;

function validityOf(life: Life, amount: bigint) {
  const now = BigInt(Math.floor(Date.now() / 1000));
  // Amounts differ, and so spread these over both sides of the margin.
  const start = now + (amount % 3n) + 1n;
  const [validAfter, validBefore] = {
    usual: [0n, now + 600n],
    short: [0n, now + 8n],
    late: [now + 1n, now + 600n],
    "late and short": [start, start + 5n + (amount % 5n)],
  }[life];
  return { validAfter, validBefore };
}

/** What the EVM kinds are made of: the ways to open an account, to sign, and to meddle on chain. */
export async function createEvmPayers(evm: TestEvm) {
  const { client, asset, network } = evm;
  await provisionPermit2(client);
  const send = await createStranger(evm);
  const payTo = evm.newAddress();

  function land({
    authorization: { from, to, value, validAfter, validBefore, nonce },
    signature,
  }: EvmPayment) {
    const name = "transferWithAuthorization(address, address, uint256, uint256, uint256, bytes32, bytes)";
    return send(callTo(asset, name, [from, to, value, validAfter, validBefore, nonce, signature]));
  }

  function cancel(buyer: EvmAccount, { authorization: { from, nonce } }: EvmPayment) {
    const CancelAuthorization = [
      { name: "authorizer", type: "address" },
      { name: "nonce", type: "bytes32" },
    ];
    const hash = hashTypedData({
      domain: { name: "USDC", version: "2", chainId: CHAIN_ID, verifyingContract: asset },
      types: { CancelAuthorization },
      primaryType: "CancelAuthorization",
      message: { authorizer: from, nonce },
    });
    return send(
      callTo(asset, "cancelAuthorization(address, bytes32, bytes)", [from, nonce, signHash(buyer, hash)]),
    );
  }

  const signedOf = (payment: EvmPayment) => ({
    body: payment.body,
    nonce: payment.authorization.nonce.slice(2),
    land: () => land(payment),
  });

  const byEip3009: Sign = (buyer, { amount, payTo, ...authorization }) => {
    const payment = evm.pay(buyer, { amount, payTo, authorization });
    return { ...signedOf(payment), cancel: () => cancel(buyer, payment) };
  };

  function byPermit2(buyer: EvmAccount, { validBefore: deadline, ...terms }: Terms & Permit2Options) {
    const { body, bodyFor, nonce, call } = signPermit2Payment(buyer, { deadline, ...terms });
    const bit = [nonce >> 8n, 1n << (nonce & 255n)];
    return {
      body,
      bodyFor,
      nonce: toHex(nonce, { size: 32 }).slice(2),
      land: () => send(call()),
      cancel: () =>
        send(callTo(PERMIT2_ADDRESS, "invalidateUnorderedNonces(uint256, uint256)", bit), { from: buyer }),
    };
  }

  /** Approving leaves it with gas, too. */
  async function withApproval() {
    const account = newEvmAccount();
    await approvePermit2(client, account.address);
    return account;
  }

  /** `spend` signs the EIP-3009 payment that drains an account. */
  function kind<Buyer extends { address: Address }>(
    name: string,
    weight: number,
    open: () => Buyer | Promise<Buyer>,
    sign: Sign<Buyer>,
    spend = byEip3009 as Sign<never> as Sign<Buyer>,
  ): Kind {
    return {
      name,
      network,
      weight,
      async payers(count, balance) {
        const buyers: Buyer[] = [];
        for (const some of chunks(Array.from({ length: count }), OPENED_AT_ONCE))
          buyers.push(...(await Promise.all(some.map(() => open()))));
        await evm.mint(
          buyers.map(({ address }) => address),
          balance,
        );
        return buyers.map((buyer) => ({
          address: buyer.address.toLowerCase(),
          sign(amount, life) {
            const validity = validityOf(life, amount);
            const hasExpired = () =>
              Date.now() / 1000 >= Number(validity.validBefore) - EXPIRY_MARGIN_SECONDS;
            return { payTo: payTo.toLowerCase(), hasExpired, ...sign(buyer, { amount, payTo, ...validity }) };
          },
          drain: () =>
            spend(buyer, { amount: balance, payTo: evm.newAddress(), ...validityOf("usual", 0n) }).land?.(),
        }));
      },
    };
  }

  return { kind, send, signedOf, byEip3009, byPermit2, withApproval };
}
