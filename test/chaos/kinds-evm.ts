import { PERMIT2_ADDRESS } from "@x402/evm";
import { type Address, encodeFunctionData, hashTypedData, parseAbiItem, parseEther } from "viem";
import { CHAIN_ID, fundWithEth } from "../../src/devnet/evm/index.js";
import type { TestEvm } from "../support/evm.js";
import { type EvmAccount, type EvmPayment, newEvmAccount, signHash } from "../support/evm-payment.js";
import {
  approvePermit2,
  type Permit2Options,
  provisionPermit2,
  signPermit2Payment,
} from "../support/permit2.js";
import { newWallet } from "../support/smart-wallet.js";
import type { Kind, Signed } from "./kinds.js";
import { createStranger } from "./stranger.js";

type Sign = (buyer: EvmAccount, amount: bigint, expiry: bigint) => Omit<Signed, "payTo">;

/** The node admits a payment that has 6 s left. */
const expiryOf = (shortLived: boolean) => BigInt(Math.floor(Date.now() / 1000) + (shortLived ? 8 : 600));

const callTo = (to: Address, signature: string, args: unknown[]) => ({
  to,
  data: encodeFunctionData({ abi: [parseAbiItem(`function ${signature}`)], args }),
});

export async function evmKinds(evm: TestEvm): Promise<Kind[]> {
  const { client, asset, network, wallets } = evm;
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

  const byEip3009: Sign = (buyer, amount, validBefore) => {
    const payment = evm.pay(buyer, { amount, payTo, authorization: { validBefore } });
    return { body: payment.body, land: () => land(payment), cancel: () => cancel(buyer, payment) };
  };

  function byPermit2(buyer: EvmAccount, options: Permit2Options) {
    const payment = signPermit2Payment(buyer, { payTo, ...options });
    const bit = [payment.nonce >> 8n, 1n << (payment.nonce & 255n)];
    return {
      ...payment,
      land: () => send(payment.call()),
      cancel: () => send(callTo(PERMIT2_ADDRESS, "invalidateUnorderedNonces(uint256, uint256)", bit), buyer),
    };
  }

  /** Only the wallet that it names can land one. */
  const byUpto: Sign = (buyer, amount, deadline) => {
    const facilitator = wallets[Number(amount) % wallets.length].address;
    const { bodyFor, cancel } = byPermit2(buyer, { facilitator, amount: amount + 1n, deadline });
    return { body: bodyFor(amount), cancel };
  };

  /** With the gas to cancel a Permit2 payment. */
  async function withEth() {
    const account = newEvmAccount();
    await fundWithEth(evm.rpcUrl, [account.address], parseEther("10"));
    return account;
  }

  /** Approving leaves it with gas, too. */
  async function withApproval() {
    const account = newEvmAccount();
    await approvePermit2(client, account.address);
    return account;
  }

  function kind(
    name: string,
    weight: number,
    open: () => EvmAccount | Promise<EvmAccount>,
    sign: Sign,
  ): Kind {
    return {
      name,
      network,
      weight,
      async payers(count, balance) {
        const buyers = await Promise.all(Array.from({ length: count }, open));
        await evm.mint(
          buyers.map(({ address }) => address),
          balance,
        );
        return buyers.map((buyer) => ({
          address: buyer.address.toLowerCase(),
          sign: (amount, shortLived) => ({
            ...sign(buyer, amount, expiryOf(shortLived)),
            payTo: payTo.toLowerCase(),
          }),
          drain: () => land(evm.pay(buyer, { amount: balance })),
        }));
      },
    };
  }

  return [
    kind("EIP-3009", 6, newEvmAccount, byEip3009),
    kind("EIP-3009 from a smart wallet", 1, () => newWallet(client), byEip3009),
    kind("Permit2", 2, withApproval, (buyer, amount, deadline) => byPermit2(buyer, { amount, deadline })),
    {
      ...kind("Permit2 with an EIP-2612 permit", 1, withEth, (buyer, amount, deadline) =>
        byPermit2(buyer, { amount, deadline, permit: true }),
      ),
      paysOnce: true,
    },
    kind("upto", 1, withApproval, byUpto),
  ];
}
