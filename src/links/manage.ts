// Creates, changes and shows links, for their sellers.
import { randomBytes } from "node:crypto";
import type { Config } from "../config/config.js";
import type { Database } from "../database/database.js";
import { Refusal } from "../protocol/errors.js";
import type { KeyAccount } from "../sellers/directory.js";
import { namesForbiddenAddress } from "../sellers/outbound.js";
import { catalogueEntries } from "./catalogue.js";
import { type Deliver, type LinkFields, urlOf } from "./link.js";
import { type ChainOf, resolveTerms } from "./offers.js";
import type { LinkChange, NewLink, ShownLink } from "./schema.js";
import { type CountedLink, listLinks, MAX_LISTED, saveLink } from "./store.js";

export interface LinkManager {
  create(account: KeyAccount, fields: NewLink): Promise<ShownLink | Refusal>;
  /** Another seller's link gets the same 404 as one that does not exist. */
  read(owner: Partial<KeyAccount>, id: string): Promise<ShownLink | Refusal>;
  list(owner: Partial<KeyAccount>, cursor: string | undefined, limit: number): Promise<ShownLink[]>;
  change(account: KeyAccount, id: string, change: LinkChange): Promise<ShownLink | Refusal>;
  delete(account: KeyAccount, id: string): Promise<Refusal | undefined>;
}

export interface ManagerOptions {
  config: Pick<Config, "allowPrivateWebhooks" | "discovery" | "networks">;
  database: Database;
  chainOf: ChainOf;
  publicUrl(): string;
}

const UNKNOWN = new Refusal("not_found", "No link has this id.");
const NOT_SAVED = {
  saved: undefined,
  slug_taken: new Refusal("slug_taken", "Another link has this slug. Choose another, or leave it out."),
  catalogue_full: new Refusal("forbidden", `A seller lists at most ${MAX_LISTED} links. Unlist one first.`),
};

/** Ids sort by time, so lists use them as cursors. */
const newId = (): string =>
  `link_${Date.now().toString(16).padStart(12, "0")}${randomBytes(6).toString("hex")}`;

function goodsOf(given: NewLink["deliver"]): { deliver: Deliver; body?: Buffer } {
  if (given.type !== "content") return { deliver: given };
  const body = Buffer.from(given.body, given.encoding);
  return { deliver: { type: "content", contentType: given.contentType, bytes: body.length }, body };
}

function withoutSecrets(deliver: Deliver): ShownLink["deliver"] {
  if (deliver.type !== "proxy") return deliver;
  const { headers = {}, ...rest } = deliver;
  return { ...rest, headerNames: Object.keys(headers) };
}

export function createLinkManager({ config, database, chainOf, publicUrl }: ManagerOptions): LinkManager {
  function show(link: CountedLink): ShownLink {
    const { id, slug, title, description, price, maxPayments, expiresAt, disabled, listed } = link;
    const display = (network: string, address: string): string =>
      chainOf(network)?.display(address) ?? address;
    return {
      id,
      url: urlOf(publicUrl(), link),
      slug,
      seller: link.sellerName,
      status: link.status as ShownLink["status"],
      title,
      description,
      price,
      accepts: link.accepts.map(({ network, asset, payTo, amount }) => ({
        network,
        asset: display(network, asset),
        payTo: display(network, payTo),
        amount,
      })),
      deliver: withoutSecrets(link.deliver),
      metadata: link.metadata && JSON.parse(link.metadata),
      maxPayments,
      expiresAt,
      disabled,
      listed,
      createdAt: link.createdAt,
      payments: link.payments,
      pending: link.pending,
      earnings: link.earnings.map((each) => ({ ...each, asset: display(each.network, each.asset) })),
    };
  }

  async function find({ seller, mode }: Partial<KeyAccount>, id: string): Promise<CountedLink | undefined> {
    return /^link_\w+$/.test(id) ? (await listLinks(database, { seller, mode, id }, 1))[0] : undefined;
  }

  async function read(owner: Partial<KeyAccount>, id: string): Promise<ShownLink | Refusal> {
    const link = await find(owner, id);
    return link ? show(link) : UNKNOWN;
  }

  function refuseSettings({ deliver, listed }: LinkChange): Refusal | undefined {
    if (listed && !config.discovery) {
      return new Refusal(
        "invalid_request",
        "listed needs the catalogue, which DISCOVERY=false has turned off.",
      );
    }
    if (deliver?.type !== "proxy") return undefined;
    const message =
      "deliver.url is a private address. Use a public one, or have the operator set ALLOW_PRIVATE_WEBHOOKS.";
    const isForbidden = namesForbiddenAddress(new URL(deliver.url), config.allowPrivateWebhooks);
    return isForbidden ? new Refusal("invalid_request", message) : undefined;
  }

  /** Stores `before` with the change laid over it. */
  async function save(
    account: KeyAccount,
    before: LinkFields,
    change: LinkChange,
  ): Promise<Refusal | "stale" | undefined> {
    const { accepts: given, deliver, metadata, expiresAt, ...plain } = change;
    const refusal = refuseSettings(change);
    if (refusal) return refusal;
    // Terms that are not changed are not checked again, so a link on a network that has gone can still be disabled.
    const asked = { price: change.price ?? before.price, accepts: given ?? before.accepts };
    const accepts =
      given || change.price
        ? resolveTerms(asked, account, { chainOf, served: config.networks })
        : before.accepts;
    if (accepts instanceof Refusal) return accepts;

    const goods = deliver && goodsOf(deliver);
    const link: LinkFields = { ...before, ...plain, accepts, deliver: goods?.deliver ?? before.deliver };
    if (metadata !== undefined) link.metadata = metadata && JSON.stringify(metadata);
    if (expiresAt !== undefined) link.expiresAt = expiresAt?.toISOString() ?? null;
    const entries = catalogueEntries(link, urlOf(publicUrl(), link), chainOf);
    const verdict = await saveLink(database, link, goods, entries);
    return verdict === "stale" ? verdict : NOT_SAVED[verdict];
  }

  /** Starts over if another change came first. */
  async function update(
    account: KeyAccount,
    id: string,
    change: LinkChange,
    deleted = false,
  ): Promise<Refusal | undefined> {
    for (;;) {
      const link = await find(account, id);
      const result = link ? await save(account, { ...link, deleted }, change) : UNKNOWN;
      if (result !== "stale") return result;
    }
  }

  return {
    read,
    async create(account, { slug = randomBytes(10).toString("hex"), ...fields }) {
      const blank: LinkFields = {
        id: newId(),
        slug,
        seller: account.seller,
        mode: account.mode,
        title: fields.title,
        description: null,
        metadata: null,
        price: fields.price,
        accepts: [],
        deliver: goodsOf(fields.deliver).deliver,
        maxPayments: null,
        expiresAt: null,
        disabled: false,
        listed: false,
        deleted: false,
      };
      const result = await save(account, blank, fields);
      return result instanceof Refusal ? result : read(account, blank.id);
    },
    list: async ({ seller, mode }, cursor, limit) =>
      (await listLinks(database, { seller, mode, cursor }, limit)).map(show),
    change: async (account, id, change) => (await update(account, id, change)) ?? read(account, id),
    delete: (account, id) => update(account, id, {}, true),
  };
}
