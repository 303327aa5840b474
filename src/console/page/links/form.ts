// The form that creates a link or edits one.
import { type Child, el } from "../../../browser/dom.js";
import { path, Refused, send } from "../api.js";
import { lookUp } from "../networks.js";
import { toast } from "../parts/controls.js";
import { openForm } from "../parts/dialog.js";
import {
  checkbox,
  group,
  inputField,
  momentField,
  momentOf,
  numberOf,
  optional,
  sideBySide,
  textField,
  textOf,
} from "../parts/fields.js";
import { hrefOf } from "../route.js";
import { session } from "../session.js";
import type { Link } from "../wire.js";
import { deliverFields, deliverOf } from "./deliver-fields.js";

interface Way {
  network: string;
  asset: string;
  payTo?: string;
}

/** The ways in which the link can be paid now, then every other asset that the seller may take. */
function waysOf(link?: Link): Way[] {
  const taken: Way[] = link?.accepts ?? [];
  const others = session.networks.flatMap(({ id: network, assets }) =>
    assets
      .filter((token) => !taken.some((way) => way.network === network && lookUp(way).token === token))
      .map(({ address }) => ({ network, asset: address })),
  );
  return [...taken, ...others];
}

function wayField(way: Way, index: number): HTMLElement {
  const { name, token } = lookUp(way);
  return inputField(`Your address for ${token?.symbol ?? way.asset} on ${name}`, `payTo ${index}`, {
    value: way.payTo,
    spellcheck: "false",
  });
}

function fieldsOf(ways: Way[], link?: Link): Child[] {
  const delivery = deliverFields(link?.deliver);
  return [
    sideBySide(
      inputField("Title", "title", { value: link?.title, required: "" }),
      inputField("Price, in whole tokens", "price", {
        value: link?.price,
        required: "",
        inputmode: "decimal",
        placeholder: "0.01",
      }),
    ),
    textField("Description", "description", {
      value: link?.description,
      rows: "2",
      hint: "Optional. Buyers see it at the checkout.",
    }),
    group(
      "Where the money goes",
      ...ways.map(wayField),
      ways.length > 1 && el("p.hint", "Leave blank those that you do not take."),
    ),
    group(
      "Delivery",
      ...(link ? [optional("Replace what the buyer gets", "replaces", false, ...delivery)] : delivery),
    ),
    group(
      "Options",
      sideBySide(
        inputField("Most payments", "maxPayments", {
          value: link?.maxPayments,
          inputmode: "numeric",
          hint: "Optional. 1 makes an invoice.",
        }),
        momentField("Expires", "expiresAt", link?.expiresAt),
      ),
      !link &&
        inputField("End of its URL", "slug", {
          spellcheck: "false",
          hint: "Optional. It is random otherwise, and cannot be changed later.",
        }),
      checkbox("List it in the public catalogue", "listed", link?.listed ?? false),
    ),
  ];
}

function valuesOf(data: FormData, ways: Way[]): { accepts: Way[]; [field: string]: unknown } {
  const accepts = ways.map(({ network, asset }, index) => ({
    network,
    asset,
    payTo: textOf(data, `payTo ${index}`),
  }));
  return {
    title: data.get("title"),
    price: textOf(data, "price"),
    description: textOf(data, "description") ?? null,
    accepts: accepts.filter(({ payTo }) => payTo),
    maxPayments: numberOf(data, "maxPayments") ?? null,
    expiresAt: momentOf(data, "expiresAt") ?? null,
    slug: textOf(data, "slug"),
    listed: data.has("listed"),
  };
}

export function openNewLink(): void {
  const ways = waysOf();
  openForm({
    title: "Create a link",
    fields: fieldsOf(ways),
    verb: "Create",
    async submit(data) {
      const values = valuesOf(data, ways);
      if (values.accepts.length === 0) throw new Refused(400, "Give your address on at least one network.");
      const { id } = await send<Link>("POST", "/v1/links", { ...values, deliver: await deliverOf(data) });
      location.assign(hrefOf({ section: "links", id }));
      toast("Created the link.");
    },
  });
}

/** It sends only what was changed, so that an expiry which has passed or a network which has gone stops no edit. */
export function openEditLink(link: Link): void {
  const ways = waysOf(link);
  const form = openForm({
    title: "Edit the link",
    fields: fieldsOf(ways, link),
    verb: "Save",
    async submit(data) {
      const changed = Object.entries(valuesOf(data, ways)).filter(
        ([name, value]) => JSON.stringify(value) !== JSON.stringify(before[name]),
      );
      await send("PATCH", path`/v1/links/${link.id}`, {
        ...Object.fromEntries(changed),
        deliver: await deliverOf(data),
      });
      toast("Saved the link.");
    },
  });
  const before = valuesOf(new FormData(form), ways);
}
