// Payment channels from deposit to refund, beside the official `batch-settlement` and `exact` classes.
import assert from "node:assert/strict";
import { CHANNELS } from "../../test/support/evm/channel-contract.js";
import { claimBody, newChannel, provisionChannels, settleBody } from "../../test/support/evm/channels.js";
import { newEvmAccount } from "../../test/support/evm/payment.js";
import { type Arena, startArena } from "../arena.js";
import { type Load, load } from "../load.js";
import { noteFailures, type Part, type Side, tell } from "./part.js";

/** As many as the official channel manager puts in one claim. */
const CHANNEL_COUNT = 100;
const REQUESTS = 200;
const PRICE = 1000n;
const CHARGED = PRICE * BigInt(REQUESTS);
/** More than is spent, so that each channel also costs a refund. */
const DEPOSIT = 2n * CHARGED;
const VERIFY = { atOnce: 128, seconds: 10 };
const EXACT_PAYMENTS = 100;

interface Measures {
  verify: Load;
  /** For all the channels together. */
  gas: Record<"deposit" | "claim" | "settle" | "refund", number>;
  /** Of one `exact` payment. Only the peer measures it. */
  exactGas?: number;
}

const perRequest = ({ gas }: Measures) =>
  (gas.deposit + gas.claim + gas.settle + gas.refund) / (CHANNEL_COUNT * REQUESTS);

async function warmUp(arena: Arena, side: Side) {
  const { evm } = arena.stack;
  await provisionChannels(evm.client);
  const target = await (side === "peer" ? arena.startPeer() : arena.startTollkeeper());

  /** Gives the gas that the steps took. A single failure would falsify it. */
  async function settle(steps: unknown[]) {
    const bodies = steps.map((body) => JSON.stringify(body));
    const { failures, transactions } = await load(target, "/settle", bodies, { atOnce: CHANNEL_COUNT });
    assert.deepEqual(failures, {}, side);
    return arena.gasUsed(transactions);
  }

  async function takeTurn(seconds = VERIFY.seconds): Promise<Measures> {
    await arena.resume();
    const seller = { payTo: evm.newAddress(), authorizer: newEvmAccount(), price: PRICE };
    const channels = (await evm.buyers(CHANNEL_COUNT, 2n * DEPOSIT)).map((buyer) =>
      newChannel(buyer, seller),
    );
    const deposit = await settle(channels.map((channel) => channel.deposit(DEPOSIT)));

    const vouchers = Array.from({ length: REQUESTS }, (_, index) =>
      channels.map((channel) => JSON.stringify(channel.voucher(PRICE * BigInt(index + 1)))),
    );
    const verify = await load(target, "/verify", vouchers.flat(), { ...VERIFY, seconds });
    noteFailures(side, "channels, verify", verify);

    const gas = {
      deposit,
      claim: await settle([claimBody(channels.map((channel) => [channel, CHARGED]))]),
      settle: await settle([settleBody(seller.payTo)]),
      refund: await settle(channels.map((channel) => channel.refund(DEPOSIT - CHARGED))),
    };
    const balances = await Promise.all([seller.payTo, CHANNELS].map(evm.balanceOf));
    assert.deepEqual(balances, [CHARGED * BigInt(CHANNEL_COUNT), 0n], side);

    const exactGas = side === "peer" ? await exactPayments() : undefined;
    if (side === "ours") await arena.finalize();
    await arena.pause();
    return { verify, gas, exactGas };
  }

  async function exactPayments() {
    const paid = await arena.settle(target, await arena.sign(EXACT_PAYMENTS), { atOnce: EXACT_PAYMENTS });
    return (await arena.gasUsed(paid.transactions)) / paid.count;
  }

  await takeTurn(3);
  return takeTurn;
}

export const channels: Part<Measures> = {
  title: "Channels",
  rows: [
    {
      name: `Voucher \`/verify\` per second, ${VERIFY.atOnce} at once`,
      pick: (m) => m.verify.perSecond,
      ratio: { atLeast: 5 },
    },
    { name: "... p50, ms", pick: (m) => m.verify.p50 },
    { name: "... p99, ms", pick: (m) => m.verify.p99 },
    { name: "... CPU per voucher, ms", pick: (m) => m.verify.cpuMs },
    { name: "... RPC calls per voucher", pick: (m) => m.verify.rpc.calls },
    { name: `Gas per deposit, ${CHANNEL_COUNT} at once`, pick: (m) => m.gas.deposit / CHANNEL_COUNT },
    { name: `Gas of a claim of ${CHANNEL_COUNT} channels`, pick: (m) => m.gas.claim },
    { name: "Gas of a settle", pick: (m) => m.gas.settle },
    { name: `Gas per refund, ${CHANNEL_COUNT} at once`, pick: (m) => m.gas.refund / CHANNEL_COUNT },
    { name: `Gas per request, all four steps, ${REQUESTS} requests to a channel`, pick: perRequest },
    {
      name: "... against an official `exact` payment",
      pick: (m) => m.exactGas ?? perRequest(m),
      ratio: { atMost: 0.02 },
    },
  ],
  calls: { "Voucher `/verify`": (m) => m.verify.rpc },

  async measure({ rounds, withPeer }) {
    const arenas: Arena[] = [];
    try {
      const turns = new Map<Side, () => Promise<Measures>>();
      for (const side of withPeer ? (["peer", "ours"] as const) : (["ours"] as const)) {
        const arena = await startArena("evm");
        arenas.push(arena);
        turns.set(side, await warmUp(arena, side));
      }
      const results = { peer: [], ours: [] };
      for (let round = 1; round <= rounds; round++) {
        tell(`Channels, round ${round}`);
        for (const [side, takeTurn] of turns) results[side].push(await takeTurn());
      }
      return results;
    } finally {
      for (const arena of arenas) await arena.close();
    }
  },
};
