// Reads the batch-settlement contract directly, and with none of the node's code.
import { ERC3009_DEPOSIT_COLLECTOR_ADDRESS } from "@x402/evm";
import { chunks } from "../../../src/async/chunks.js";
import type { TestEvm } from "../../support/evm/chain.js";
import { CHANNELS, channelsAbi, readChannel, readReceiver } from "../../support/evm/channel-contract.js";
import type { Json } from "../../support/http.js";
import { BUYER_FUNDS, type ShopPlan } from "../shops.js";
import { type Evidence, type Shop, stepTerms } from "./evidence.js";

const STEPS = { Deposited: "deposit", Claimed: "claim", Settled: "settle", Refunded: "refund" };
const HOLDERS = [CHANNELS, ERC3009_DEPOSIT_COLLECTOR_ADDRESS].map((address) => address.toLowerCase());

/** A token transfer to or from such an address is part of a step, and no payment. */
export const holdsDeposits = (address: string) => HOLDERS.includes(address.toLowerCase());

export async function stepsIn({ client, network }: TestEvm, range: Record<"fromBlock" | "toBlock", bigint>) {
  const events = channelsAbi.filter(({ type }) => type === "event");
  const logs: Json[] = await client.getLogs({ address: CHANNELS, events, strict: true, ...range });
  return logs.map(({ eventName, args, transactionHash, logIndex }) => ({
    ...stepTerms(network, STEPS[eventName], args.channelId ?? args.receiver, args.amount ?? args.claimAmount),
    transaction: transactionHash,
    logIndex,
  }));
}

async function readShop({ client, balanceOf }: TestEvm, { channels, asked }: ShopPlan): Promise<Shop> {
  const { payTo } = channels[0];
  const { totalClaimed, totalSettled } = await readReceiver(client, payTo);
  const reads = channels.map(async ({ id, payer }) => {
    const [state, held] = await Promise.all([readChannel(client, id), balanceOf(payer)]);
    const left = state.balance - state.totalClaimed;
    return { id, claimed: String(state.totalClaimed), left: String(left), spent: String(BUYER_FUNDS - held) };
  });
  return {
    ...asked,
    channels: await Promise.all(reads),
    receiver: payTo.toLowerCase(),
    received: String(await balanceOf(payTo)),
    unsettled: String(totalClaimed - totalSettled),
  };
}

export async function readChannels(
  evm: TestEvm,
  plans: ShopPlan[],
): Promise<Pick<Evidence, "shops" | "escrows">> {
  const shops: Shop[] = [];
  for (const some of chunks(plans, 10))
    shops.push(...(await Promise.all(some.map((plan) => readShop(evm, plan)))));
  return { shops, escrows: [{ network: evm.network, balance: String(await evm.balanceOf(CHANNELS)) }] };
}
