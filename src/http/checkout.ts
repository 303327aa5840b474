// The checkout page, its files, and the two calls that tell its wallet what to sign. They may change with the page,
// so the API document leaves them out.

import type { FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import { isBase58Of32Bytes } from "../config/addresses.js";
import { checkoutPage, LIBRARIES } from "../links/checkout.js";
import type { Link, SignInMessage } from "../links/page/wire.js";
import { findAsset } from "../protocol/assets.js";
import type { Chain } from "../protocol/chain.js";
import type { Order } from "../protocol/draft.js";
import { quoted, Refusal } from "../protocol/errors.js";
import { uint256 } from "../protocol/fields.js";
import { suggestNetwork } from "../protocol/spelling.js";
import type { Facilitator } from "../settlement/facilitator.js";
import { bearerOf } from "./bearer.js";
import { refuse } from "./errors.js";
import { pageHeaders, SHARED_FILES, serveFiles } from "./pages.js";
import type { Server } from "./server.js";
import { accepted } from "./v1/access.js";

/** No slug is "_". */
const BASE = "/pay/_";
/** Anyone may ask for a draft, and each one reads the chain, so they get a bounded share of the RPC. */
const MAX_DRAFTS_AT_ONCE = 16;
const PROOFS = ["payment-signature", "x-payment", "sign-in-with-x"];

const draftSchema = z.object({
  payer: z.string(),
  accepted: z.object({
    network: z.string(),
    asset: z.string(),
    payTo: z.string(),
    amount: uint256,
    maxTimeoutSeconds: z.int().positive(),
    extra: z.object({ feePayer: z.string().optional() }).default({}),
  }),
});

const signInSchema = z.object({
  address: z.string(),
  info: z.looseObject({
    domain: z.string(),
    uri: z.string(),
    version: z.string(),
    nonce: z.string(),
    issuedAt: z.string(),
    chainId: z.string(),
    type: z.enum(["eip191", "ed25519"]),
  }),
});

/** Whether a browser is opening the URL. A request with a payment, a pass or a sign-in is a program's. */
export function wantsCheckout(request: FastifyRequest): boolean {
  const { method, headers } = request;
  const isProgram = bearerOf(request) || PROOFS.some((name) => name in headers);
  return method === "GET" && !isProgram && Boolean(headers.accept?.includes("text/html"));
}

/** `link` is absent for one that does not exist. */
export function sendCheckout(reply: FastifyReply, status: number, link: Link | undefined): FastifyReply {
  const { html, scriptSource } = checkoutPage(reply.request.url, link);
  // Wallets give their icons as data, and a picture that was bought is a blob.
  const headers = pageHeaders({ script: scriptSource, img: "data: blob:" });
  return reply.code(status).headers(headers).type("text/html; charset=utf-8").send(html);
}

function addressOn({ network }: Chain, field: string, text: string): string | Refusal {
  if (network.family === "evm" && /^0x[0-9a-f]{40}$/i.test(text)) return text.toLowerCase();
  if (network.family === "solana" && text.length <= 44 && isBase58Of32Bytes(text)) return text;
  return new Refusal("invalid_request", `${field} ${quoted(text)} is not an address on ${network.name}.`);
}

function orderOf(chain: Chain, { payer, accepted: terms }: z.output<typeof draftSchema>): Order | Refusal {
  const asset = findAsset(chain.network, terms.asset);
  if (!asset) return new Refusal("invalid_request", `asset ${quoted(terms.asset)} is not listed.`);
  const { feePayer } = terms.extra;
  return {
    payer: accepted(addressOn(chain, "payer", payer)),
    payTo: accepted(addressOn(chain, "payTo", terms.payTo)),
    feePayer: feePayer && accepted(addressOn(chain, "extra.feePayer", feePayer)),
    asset: asset.address,
    amount: terms.amount,
    seconds: terms.maxTimeoutSeconds,
  };
}

export function registerCheckout(server: Server, facilitator: Facilitator): void {
  serveFiles(server, `${BASE}/browser`, SHARED_FILES);
  serveFiles(server, `${BASE}/links/page`, new URL("../links/page/", import.meta.url));
  for (const [folder, name] of Object.entries(LIBRARIES)) {
    serveFiles(server, `${BASE}/${folder}`, new URL(".", import.meta.resolve(name)));
  }

  const served = facilitator.monitors.map(({ chain }) => chain.network);
  const chainOf = (network: string): Chain =>
    accepted(
      facilitator.chain(network) ??
        new Refusal(
          "invalid_request",
          `network ${quoted(network)} is not served.${suggestNetwork(network, served)}`,
        ),
    );

  let drafting = 0;
  server.post(`${BASE}/draft`, { schema: { hide: true, body: draftSchema } }, async ({ body }, reply) => {
    const chain = chainOf(body.accepted.network);
    const order = accepted(orderOf(chain, body));
    if (drafting >= MAX_DRAFTS_AT_ONCE) {
      return refuse(reply, new Refusal("rate_limited", "Too many buyers at once. Retry shortly.", 1));
    }
    drafting++;
    const draft = await chain.draft(order).finally(() => drafting--);
    if (!(draft instanceof Refusal)) return draft;
    return reply.code(409).send({ error: { reason: draft.reason, message: draft.message } });
  });

  // The official library writes the message, since the same library will check the signature against it.
  server.post(`${BASE}/sign-in`, { schema: { hide: true, body: signInSchema } }, async ({ body }, reply) => {
    const chain = chainOf(body.info.chainId);
    const address = chain.display(accepted(addressOn(chain, "address", body.address)));
    const { createSIWxMessage } = await import("@x402/extensions/sign-in-with-x");
    try {
      return { address, message: createSIWxMessage(body.info, address) } satisfies SignInMessage;
    } catch {
      return refuse(reply, new Refusal("invalid_request", "info is not a sign-in-with-x challenge."));
    }
  });
}
