// Gets a buyer its goods: for a payment, for a pass, or for a signature of the address that has paid.
import type { Database } from "../database/database.js";
import { Refusal } from "../protocol/errors.js";
import type { Verdict } from "../protocol/wire/verdict.js";
import type { Prepare } from "../settlement/caller.js";
import { type Buyer, type Link, NO_LINK } from "./link.js";
import type { Pass, Passes } from "./passes.js";
import type { ProxyAnswer, ProxyCall, UpstreamProxy } from "./proxy.js";
import { goodsOf } from "./purchases.js";
import { createSettler, networkNamedBy, type Order, type SettleOptions } from "./settle.js";
import { signerOf, useChallenge } from "./sign-in.js";
import { MAX_TRIES, startTry, type UpstreamTry } from "./upstream-tries.js";

/** Goods that are ready to be written to the buyer. */
export type Delivery =
  | { type: "content"; contentType: string; body: Buffer }
  | { type: "redirect"; url: string }
  | { type: "pass"; pass: Pass }
  | { type: "proxy"; answer: ProxyAnswer | Refusal; pass?: Pass; giveBack?(): Promise<void> };

/** Each method resolves to nothing if what it was given does not open the link. */
export interface Sales {
  /** Resolves to nothing if the buyer hung up. With a `delivery`, the success must be answered at once. */
  buy(
    order: Omit<Order, "prepare">,
    call: ProxyCall,
  ): Promise<(Verdict & { delivery?: Delivery }) | undefined>;
  usePass(link: Link, token: string, call: ProxyCall): Promise<Delivery | undefined>;
  signIn(link: Link, proof: string, call: ProxyCall): Promise<Delivery | undefined>;
}

interface Options extends SettleOptions {
  database: Database;
  passes: Passes;
  proxy: UpstreamProxy;
}

const ledgerForm = (address: string): string => (address.startsWith("0x") ? address.toLowerCase() : address);

/** Selling out and expiry end a link's sales, and not the passes that it has sold. */
const honoursPasses = ({ disabled, deleted }: Link): boolean => !disabled && !deleted;

export function createSales(options: Options): Sales {
  const { database, facilitator, directory, passes, proxy } = options;
  const settle = createSettler(options);

  async function buy(order: Omit<Order, "prepare">, call: ProxyCall): ReturnType<Sales["buy"]> {
    const { link, connection } = order;
    let hasEntered = false;
    function enterProxy(): Refusal | undefined {
      const busy = hasEntered ? undefined : proxy.enter(call.signal, link.seller);
      hasEntered = !busy;
      return busy;
    }
    let prepared: Delivery | Refusal | undefined;
    let attempt: UpstreamTry | undefined;

    async function deliveryFor(buyer: Buyer, recipient: string): Promise<Delivery | Refusal> {
      const goods = await goodsOf(database, buyer.settlementId);
      if (!goods) return NO_LINK;
      const { deliver, body } = goods;
      if (deliver.type === "content") return { ...deliver, body: body as Buffer };
      if (deliver.type === "redirect") return deliver;
      if (deliver.type === "pass")
        return { type: "pass", pass: await passes.issue(link.id, buyer, deliver.seconds) };

      const busy = enterProxy();
      if (busy) return busy;
      const mayWait = (): boolean => connection.isOpen() && !facilitator.isDraining();
      const started = await startTry(database, buyer.settlementId, recipient, mayWait);
      if (started instanceof Refusal) return started;
      attempt = started;
      const answer = await proxy.forward(deliver, buyer, call);
      if (answer instanceof Refusal) {
        const message = `${answer.message} The payment was charged: send the same one again, up to ${MAX_TRIES} times in all.`;
        return new Refusal(answer.reason, message, answer.retryAfterSeconds);
      }
      // A buyer who has the pass can make the call again with it.
      if (!deliver.passSeconds) return { type: "proxy", answer, giveBack: started.giveBack };
      return { type: "proxy", answer, pass: await passes.issue(link.id, buyer, deliver.passSeconds) };
    }

    const prepare: Prepare = async ({ id, payer }, recipient) => {
      const chain = facilitator.chain(networkNamedBy(order.payment));
      if (!chain) return false;
      const buyer = { payer: chain.display(payer), network: chain.network.id, settlementId: id };
      prepared = await deliveryFor(buyer, recipient);
      return !(prepared instanceof Refusal);
    };

    try {
      const verdict = await settle({
        ...order,
        prepare,
        lastCheck: link.deliver?.type === "proxy" ? enterProxy : undefined,
      });
      if (!verdict) return undefined;
      if (prepared instanceof Refusal) return { ...verdict, refusal: prepared };
      return verdict.refusal ? verdict : { ...verdict, delivery: prepared };
    } finally {
      // Not waited for, since nothing may come between a delivery and its answer.
      void attempt?.end();
    }
  }

  async function forward(
    link: Link,
    buyer: Buyer,
    call: ProxyCall,
    pass?: Pass,
  ): Promise<Delivery | undefined> {
    const { deliver, seller } = link;
    if (deliver.type !== "proxy") return pass && { type: "pass", pass };
    const answer = directory.isDenied(ledgerForm(buyer.payer))
      ? new Refusal("address_denied", "This node does not serve the pass's payer.")
      : (proxy.enter(call.signal, seller, buyer.settlementId) ?? (await proxy.forward(deliver, buyer, call)));
    return { type: "proxy", answer, pass };
  }

  return {
    buy,

    async usePass(link, token, call) {
      const buyer =
        honoursPasses(link) && link.deliver.type === "proxy" && (await passes.check(link.id, token));
      return buyer ? forward(link, buyer, call) : undefined;
    },

    async signIn(link, proof, call) {
      const signer = honoursPasses(link) && (await signerOf(link, call.linkUrl, proof));
      if (!signer) return undefined;
      const found = await passes.recover(link.id, ledgerForm(signer.address), signer.address);
      if (!found || !(await useChallenge(database, signer.nonce))) return undefined;
      return forward(link, found.buyer, call, found.pass);
    },
  };
}
