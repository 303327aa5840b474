import { randomBytes, randomInt } from "node:crypto";
import type { PaymentRequirements, SupportedResponse } from "@x402/core/types";
import { repeat } from "../async/repeat.js";
import type { Network } from "../protocol/network.js";
import type { IssuedKey } from "../sellers/keys.js";
import type { Logger } from "../telemetry/logger.js";
import type { Devnet } from "./index.js";
import type { LocalChain } from "./local-chain.js";
import { type Crowd, evmCrowd, solanaCrowd } from "./traffic-buyers.js";
import { type Offer, playChannel } from "./traffic-channels.js";

/** Prices by path, in millionths of a USDC. */
const SELLERS = [
  { name: "Weather API", host: "weather.example", prices: { forecast: 1000, radar: 5000, history: 20_000 } },
  { name: "Search Index", host: "search.example", prices: { query: 2000, crawl: 50_000 } },
  { name: "Image Studio", host: "images.example", prices: { generate: 80_000, upscale: 250_000 } },
];
const PAUSE_MS = 700;
const TOP_UP_MS = 300_000;
const WAVE_MS = 100_000;
const BURST_EVERY = 8;
const CHANNEL_EVERY = 12;
/** In each run of this many payments, one has no funds behind it, and one is signed for too little. */
const RUN = 40;
const REQUEST_TIMEOUT_MS = 45_000;

const pick = <T>(items: T[]): T => items[randomInt(items.length)] as T;

/** The rate rises and falls slowly, with occasional bursts, so that lone payments and batches both occur. */
function roundSize(round: number): number {
  const swell = 2 + Math.sin((2 * Math.PI * Date.now()) / WAVE_MS);
  return round % BURST_EVERY === 0 ? randomInt(8, 16) : 1 + randomInt(Math.round(swell));
}

/** Sends real payments to the node at `url` until the function returned is called, which lets them finish. */
export async function startTraffic(
  { config, chains }: Devnet,
  url: string,
  log: Logger,
): Promise<() => Promise<void>> {
  async function call<T>(route: string, token?: string, body?: unknown, headers = {}): Promise<T> {
    const [method, path] = route.split(" ");
    const response = await fetch(url + path, {
      method,
      headers: { authorization: `Bearer ${token}`, ...headers },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS),
    });
    if (!response.ok) throw new Error(`${route} answered ${response.status}: ${await response.text()}`);
    return response.json() as Promise<T>;
  }

  const shops = await Promise.all(
    SELLERS.map(async (seller, index) => {
      const body = { seller: seller.name, scopes: ["pay"] };
      return { ...seller, index, ...(await call<IssuedKey>("POST /v1/keys", config.adminToken, body)) };
    }),
  );
  const { kinds, signers } = await call<SupportedResponse>("GET /supported", pick(shops).key);

  function offer(network: Network, crowd: Crowd, scheme: string): Offer {
    const { host, prices, index, key } = pick(shops);
    const [path, price] = pick(Object.entries(prices));
    const [asset] = network.assets;
    const offered = kinds.find((kind) => kind.network === network.id && kind.scheme === scheme);
    const accepted: PaymentRequirements = {
      scheme,
      network: network.id as PaymentRequirements["network"],
      asset: asset?.address as string,
      amount: String(price),
      payTo: crowd.recipients[index] as string,
      maxTimeoutSeconds: 60,
      extra: { ...offered?.extra, ...(network.family === "evm" && network.assets[0]?.domain) },
    };
    const resource = { url: `https://${host}/${path}` };
    return {
      accepted,
      post(path, payload, headers) {
        const paymentPayload = { x402Version: 2, resource, accepted, payload };
        return call(
          `POST ${path}`,
          key,
          { x402Version: 2, paymentPayload, paymentRequirements: accepted },
          headers,
        );
      },
    };
  }

  let purchased = 0;
  async function buy(network: Network, crowd: Crowd): Promise<void> {
    const { accepted, post } = offer(network, crowd, "exact");
    const turn = ++purchased % RUN;
    const buyer = turn === 0 ? crowd.pauper : pick(crowd.buyers);
    const amount = turn === RUN / 2 ? String(BigInt(accepted.amount) / 2n) : accepted.amount;
    const payload = await buyer({ ...accepted, amount });

    const { isValid } = await post("/verify", payload);
    const reference = `order-${randomBytes(4).toString("hex")}`;
    if (isValid) await post("/settle", payload, { "x-client-reference": reference });
  }

  function trade(network: Network): () => Promise<void> {
    const wallets = signers[network.family === "evm" ? "eip155:*" : "solana:*"] ?? [];
    const options = { chain: chains.get(network.id) as LocalChain, wallets, sellers: shops.length };
    const crowd = network.family === "evm" ? evmCrowd(options) : solanaCrowd(options);
    let [round, fundedAt, failing] = [0, 0, false];

    async function play(): Promise<void> {
      if (Date.now() - fundedAt > TOP_UP_MS) {
        await crowd.fund();
        fundedAt = Date.now();
      }
      const purchases = Array.from({ length: roundSize(round++) }, () => buy(network, crowd));
      if (crowd.depositor && round % CHANNEL_EVERY === 0)
        purchases.push(playChannel(crowd.depositor, offer(network, crowd, "batch-settlement")));
      await Promise.allSettled(purchases);
      await Promise.all(purchases);
      failing = false;
    }
    return repeat(play, PAUSE_MS, (err) => {
      if (!failing) log.warn({ err, network: network.id }, "sample traffic is failing");
      failing = true;
    });
  }

  const stops = config.networks.map(trade);
  return async () => {
    await Promise.all(stops.map((stop) => stop()));
    await Promise.all(shops.map(({ id }) => call(`DELETE /v1/keys/${id}`, config.adminToken)));
  };
}
