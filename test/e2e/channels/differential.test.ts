// Holds the node's verdicts on `batch-settlement` against those of the official facilitator class.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, test } from "node:test";
import { isDeepStrictEqual } from "node:util";
import { createRandom, deal } from "../../chaos/random.js";
import { BREAKAGES, DIFFERENCES, STEP_BREAKAGES } from "../../support/evm/channel-breakages.js";
import { callChannels, readChannel } from "../../support/evm/channel-contract.js";
import { officialFacilitator } from "../../support/evm/channel-sdk.js";
import { claimBody, newChannel, provisionChannels, settleBody } from "../../support/evm/channels.js";
import { newEvmAccount } from "../../support/evm/payment.js";
import { approvePermit2, provisionPermit2 } from "../../support/evm/permit2.js";
import { newWallet } from "../../support/evm/smart-wallet.js";
import type { Json } from "../../support/http.js";
import { ADMIN_TOKEN, newSeller } from "../../support/sellers.js";
import { startStack } from "../../support/stack.js";

const SEED = Number(process.env.SEED ?? 402);
const [FUNDS, DEPOSIT, CLAIMED] = [100_000n, 10_000n, 4000n];
/** The one difference that comes from the chain's state, and not from a change to the request. */
const LACKS_BOTH = {
  ours: "invalid_batch_settlement_evm_insufficient_balance",
  theirs: "invalid_batch_settlement_evm_permit2_allowance_required",
  listed: "lacks both the balance and the allowance",
};

const stack = await startStack({ evm: true, env: { ADMIN_TOKEN } });
after(stack.close);
const { evm } = stack;
await Promise.all([provisionChannels(evm.client), provisionPermit2(evm.client)]);
const [node, official] = await Promise.all([stack.startNode(), officialFacilitator(evm.rpcUrl)]);
// Without a key, small steps would be under the node's own minimum.
const caller = await newSeller(node);

type Path = "/verify" | "/settle";

/** What a seller acts on. The official class throws at a malformed field, where the node answers 400. */
function verdictOf({ isValid, success, invalidReason, errorReason, payer, amount, extra }: Json) {
  if (!(isValid ?? success)) return { reason: invalidReason ?? errorReason };
  const { channelId, balance, totalClaimed, withdrawRequestedAt, refundNonce } =
    extra?.channelState ?? extra ?? {};
  return {
    payer: payer || undefined,
    amount,
    channelId,
    balance,
    totalClaimed,
    withdrawRequestedAt,
    refundNonce,
  };
}
const ours = async (path: Path, body: Json) => verdictOf((await caller.post(path, body)).body);
const theirs = (path: Path, body: Json) =>
  official.post(path, body).then(verdictOf, () => ({ reason: "invalid_payload" }));

/** Channels in every state that a verdict can depend on. The node has seen none of them. */
async function channelsInEveryState() {
  const wallet = await newWallet(evm.client);
  await evm.mint([wallet.address], FUNDS);
  const [unopened, approved, open, claimed, spent, refunded, leaving, delegated] = await evm.buyers(8, FUNDS);
  await approvePermit2(evm.client, approved.address);
  const channels = {
    unopened: newChannel(unopened),
    "unopened, with Permit2 approved": newChannel(approved),
    "of a buyer with nothing": newChannel(newEvmAccount()),
    "with too short a delay": newChannel(unopened, { config: { withdrawDelay: 899 } }),
    "with the longest delay": newChannel(unopened, { config: { withdrawDelay: 2_592_000 } }),
    "with too long a delay": newChannel(unopened, { config: { withdrawDelay: 2_592_001 } }),
    open: newChannel(open),
    claimed: newChannel(claimed),
    spent: newChannel(spent),
    refunded: newChannel(refunded),
    leaving: newChannel(leaving),
    delegated: newChannel(delegated, { voucherSigner: newEvmAccount() }),
    "of a smart wallet": newChannel(wallet),
  };
  for (const body of [
    ...Object.values(channels)
      .slice(6)
      .map((channel) => channel.deposit(DEPOSIT)),
    claimBody([[channels.claimed, CLAIMED]]),
    channels.spent.refund(DEPOSIT, { charged: CLAIMED }),
    channels.refunded.refund(DEPOSIT),
  ])
    assert.equal((await official.post("/settle", body)).success, true);
  await callChannels(evm.client, leaving.address, "initiateWithdraw", [channels.leaving.config, 1n]);
  return Object.entries(channels);
}

test("/verify agrees over seeded deposits, vouchers and refunds, whole and broken", async () => {
  const random = createRandom(SEED, "verify");
  const channels = await channelsInEveryState();
  const usable = channels.filter(([state]) => /^(open|claimed|leaving|delegated|of a smart)/.test(state));
  const now = BigInt(Math.floor(Date.now() / 1000));
  const CEILINGS = [
    0n,
    1n,
    CLAIMED - 1n,
    CLAIMED,
    CLAIMED + 1n,
    DEPOSIT,
    DEPOSIT + 1n,
    2n * DEPOSIT,
    2n * DEPOSIT + 1n,
  ];

  function draw(type: string, channel, plain: boolean) {
    const ceiling = plain ? CLAIMED + 1n : random.pick(CEILINGS);
    if (type === "voucher") return channel.voucher(ceiling);
    if (type === "refund") return channel.refundRequest(ceiling);
    if (plain) return channel.deposit(DEPOSIT, { by: type, ceiling });
    const times = random.pick([{}, {}, {}, {}, { validBefore: now - 1n }, { validAfter: now + 3600n }]);
    const amount = random.pick([DEPOSIT, DEPOSIT, DEPOSIT, FUNDS, FUNDS + 1n]);
    return channel.deposit(amount, { by: type, ceiling, ...times });
  }

  const TYPES = ["voucher", "refund", "eip3009", "permit2", "eip2612"];
  const cases = deal(
    random,
    channels.flatMap((entry) => TYPES.map((type) => [type, ...entry])),
    195,
  ).map(([type, state, channel]) => ({
    name: `${type}, channel ${state}`,
    body: draw(type, channel, false),
  }));
  for (const type of TYPES)
    for (const [name, apply] of Object.entries({ ...BREAKAGES, ...DIFFERENCES })) {
      const [state, channel] = type === "permit2" ? channels[1] : random.pick(usable.slice(0, -1));
      const body = draw(type, channel, true);
      const difference = DIFFERENCES[name];
      if ((difference?.apply ?? apply)(body) !== false)
        cases.push({ name: `${type}, channel ${state}, ${name}`, body, expected: difference?.ours });
    }

  const [disagreements, reasons] = [[], new Set()];
  for (const { name, body, expected } of cases) {
    const [our, their] = await Promise.all([ours("/verify", body), theirs("/verify", body)]);
    reasons.add(their.reason);
    if (our.reason === LACKS_BOTH.ours && their.reason === LACKS_BOTH.theirs) {
      const { channelConfig, deposit } = body.paymentPayload.payload;
      if ((await evm.balanceOf(channelConfig.payer)) < BigInt(deposit.amount)) continue;
    }
    const agrees = expected ? (our.reason ?? "valid") === expected : isDeepStrictEqual(our, their);
    if (!agrees) disagreements.push(`${name}: ${JSON.stringify(our)}, official ${JSON.stringify(their)}`);
  }
  assert.deepEqual(disagreements, []);
  assert.ok(reasons.has(undefined) && reasons.size > 20, [...reasons].join());
});

/** A seller with two channels. Each side of the comparison has its own. */
async function newShop(post: typeof ours) {
  const seller = { payTo: evm.newAddress(), authorizer: newEvmAccount() };
  const channels = (await evm.buyers(2, 10n * FUNDS)).map((buyer) => newChannel(buyer, seller));
  await approvePermit2(evm.client, channels[0].payer);
  const names = channels.flatMap(({ id, payer }, index) => [
    [id, `channel ${index}`],
    [payer, `buyer ${index}`],
  ]);

  /** Takes the step that `random` gives, and tells what came of it without the shop's own addresses. */
  return async (type: string, breakage: string | undefined, random) => {
    const states = await Promise.all(channels.map(({ id }) => readChannel(evm.client, id)));
    const index = random.between(0, 1);
    const [channel, { balance, totalClaimed, refundNonce: nonce }] = [channels[index], states[index]];
    const rise = () => BigInt(random.between(1, 500));
    const raised = (place: number) => states[place].totalClaimed + rise();
    const body = {
      deposit: () =>
        channel.deposit(DEPOSIT, { ceiling: totalClaimed + 1n, by: random.pick(["eip3009", "permit2"]) }),
      claim: () => claimBody([[channel, raised(index), balance + 500n]]),
      "claim of both": () => claimBody(channels.map((each, place) => [each, raised(place)])),
      "claim over the voucher": () => claimBody([[channel, totalClaimed + 2n, totalClaimed + 1n]]),
      "claim over the balance": () => claimBody([[channel, balance + 1n]]),
      settle: () => settleBody(seller.payTo),
      refund: () => channel.refund(rise(), { nonce }),
      "refund with a claim": () => channel.refund(rise(), { nonce, charged: raised(index) }),
      "refund of more than is left": () => channel.refund(balance + 1n, { nonce }),
      "refund with a later nonce": () => channel.refund(rise(), { nonce: nonce + 1n }),
    }[type]();
    if (breakage) STEP_BREAKAGES[breakage].apply(body);
    const answer = names.reduce(
      (text, [own, name]) => text.replaceAll(own, name),
      JSON.stringify(await post("/settle", body)),
    );
    return {
      answer: JSON.parse(answer),
      channels: await Promise.all(channels.map(({ id }) => readChannel(evm.client, id))),
      balances: await Promise.all([seller.payTo, ...channels.map(({ payer }) => payer)].map(evm.balanceOf)),
    };
  };
}

test("/settle gives the same answers and leaves the same balances over a seeded run of steps", async () => {
  const [our, their] = [await newShop(ours), await newShop(theirs)];
  const deck = [
    ...["deposit", "deposit", "claim", "claim", "claim of both", "settle", "settle"],
    ...["claim over the voucher", "claim over the balance", "refund", "refund with a claim"],
    ...["refund of more than is left", "refund with a later nonce"],
  ].map((type) => [type]);
  const broken = Object.entries(STEP_BREAKAGES).map(([name, { of }]) => [of, name]);
  const mix = [...deck, ...deck, ...broken];
  const opening = ["claim", "settle", "refund", "deposit", "deposit", "deposit"].map((type) => [type]);
  const steps = [...opening, ...createRandom(SEED, "settle").shuffle(mix)];

  const [disagreements, succeeded] = [[], new Set()];
  for (const [index, [type, breakage]] of steps.entries()) {
    const take = (shop) => shop(type, breakage, createRandom(SEED, `step ${index}`));
    const [{ answer: ourAnswer, ...ourChain }, { answer, ...chain }] = await Promise.all([
      take(our),
      take(their),
    ]);
    const name = `Step ${index}, ${type}, ${breakage ?? "whole"}: ${JSON.stringify(ourAnswer)}, official ${JSON.stringify(answer)}`;
    assert.deepEqual(ourChain, chain, name);
    if (!isDeepStrictEqual(ourAnswer, answer)) disagreements.push(name);
    if (!answer.reason) succeeded.add(type.split(" ")[0]);
  }
  assert.deepEqual(disagreements, []);
  assert.deepEqual([...succeeded].sort(), ["claim", "deposit", "refund", "settle"]);
});

test("the manual lists each difference that is allowed here", () => {
  const page = readFileSync(new URL("../../../docs/sell/channels.md", import.meta.url), "utf8");
  const [section] = page.slice(page.indexOf("## Differences")).split("\n## ");
  for (const { listed } of [...Object.values(DIFFERENCES), LACKS_BOTH])
    assert.ok(section.includes(listed), listed);
});
