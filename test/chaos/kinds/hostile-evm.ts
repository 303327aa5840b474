import { setTimeout as sleep } from "node:timers/promises";
import { type Address, parseTransaction } from "viem";
import type { TestEvm } from "../../support/evm/chain.js";
import { newEvmAccount } from "../../support/evm/payment.js";
import { newWallet } from "../../support/evm/smart-wallet.js";
import { faults } from "../../support/rpc/proxy.js";
import { TWINS_PAY_TO } from "../audit/evidence.js";
import { racing, type Scene, settle } from "../stories.js";
import type { EvmPayers, Sign } from "./evm-payers.js";
import type { Kind } from "./kind.js";
import { callTo } from "./stranger.js";

/** Under the node's cap for one payment, and several times what it was admitted with. */
const DEAR_GAS = 400_000n;
/** How long a refusal outlasts its payment. Each one that is kept is looked for in every transaction. */
const REFUSED_AFTER_MS = 120_000;

/** Payers who set out to cost the node gas, or to hold up the payments beside theirs. */
export function hostileEvmKinds({ client }: TestEvm, payers: EvmPayers): Kind[] {
  const { kind, send, byEip3009, byPermit2, withApproval } = payers;
  const owners = new Map<string, Address>();

  async function openWallet() {
    const wallet = await newWallet(client);
    owners.set(wallet.address.toLowerCase(), wallet.owner);
    return wallet;
  }

  const configure = (wallet: string, { owner = owners.get(wallet), burns = 0n } = {}) =>
    callTo(wallet as Address, "configure(address, uint256, bool)", [owner, burns, false]);

  /** The wallet changes its owner just before each transaction of the node's, and back just after it. */
  async function revertOnChain(scene: Scene) {
    const { payer, world, order, another } = scene;
    const stop = world.onBroadcast(payer.address, async ({ params }, forward) => {
      await send(configure(payer.address, { owner: newEvmAccount().address }));
      const reply = await forward();
      const { maxFeePerGas = 1n } = parseTransaction(params[0]);
      await send(configure(payer.address), { last: maxFeePerGas - 1n });
      return reply;
    });
    order.sabotaged = true;
    for (let round = 0; round < 3; round++) await settle(scene);
    await sleep(2500);
    await settle(await another({ sabotaged: true }));
    stop();
  }

  /** The payment starts late, so it is admitted before the change and sent after it. */
  const turnDear = (scene: Scene) =>
    Promise.all([
      settle(scene),
      sleep(400).then(() => send(configure(scene.payer.address, { burns: DEAR_GAS }))),
    ]);

  async function beRefusedByRpc(scene: Scene) {
    const stop = scene.world.onBroadcast(
      scene.payer.address,
      faults.error("transaction rejected by chain policy"),
    );
    await settle(scene);
    await settle(scene);
    setTimeout(stop, REFUSED_AFTER_MS).unref();
  }

  const asTwin: Sign = (buyer, terms) => {
    const signed = byPermit2(buyer, { ...terms, payTo: TWINS_PAY_TO });
    return { ...signed, payTo: TWINS_PAY_TO, twin: signed.nonce };
  };

  async function cancelOneTwin(scene: Scene) {
    const twin = await scene.another({ amount: scene.order.amount, sound: true, seller: null });
    await racing(
      ({ signed }) => signed.cancel?.(),
      () => Promise.all([settle(scene), settle(twin)]),
    )(scene);
  }

  const own = { weight: 1, payer: "own" } as const;
  return [
    {
      ...kind("Wallet that reverts on chain", 1, openWallet, byEip3009),
      story: { ...own, name: "passes simulation and reverts", payments: 2, play: revertOnChain },
    },
    {
      ...kind("Wallet that turns dear", 1, openWallet, byEip3009),
      story: {
        ...own,
        name: "cheap at admission, dear when sent",
        life: "late",
        seller: "tight budget",
        play: turnDear,
      },
    },
    {
      ...kind("Payer that the RPC refuses", 1, newEvmAccount, byEip3009),
      story: { ...own, name: "refused by the RPC", play: beRefusedByRpc },
    },
    {
      ...kind("Permit2 twins", 2, withApproval, asTwin),
      story: { ...own, name: "one of two twins is cancelled", payments: 2, play: cancelOneTwin },
    },
  ];
}
