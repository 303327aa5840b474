import { el, facts } from "../../../browser/dom.js";
import { Refused, send } from "../api.js";
import { lookUp } from "../networks.js";
import { button, toast } from "../parts/controls.js";
import { openForm } from "../parts/dialog.js";
import {
  group,
  inputField,
  numberOf,
  optional,
  selectField,
  sideBySide,
  textField,
  textOf,
} from "../parts/fields.js";
import { cardHeader } from "../parts/layout.js";
import { limitsOf } from "../policy.js";
import { session } from "../session.js";
import type { Policy } from "../wire.js";

const [DECIMAL, WHOLE] = [{ inputmode: "decimal" }, { inputmode: "numeric" }];
const BUDGET = "budget ";

function budgetFields({ dailyGasBudget = {} }: Policy): HTMLElement {
  const ids = new Set([...session.networks.map(({ id }) => id), ...Object.keys(dailyGasBudget)]);
  const fields = [...ids].map((network) => {
    const { name, currency } = lookUp({ network });
    return inputField(`${name}, in ${currency?.symbol ?? "whole coins"}`, BUDGET + network, {
      ...DECIMAL,
      value: dailyGasBudget[network],
    });
  });
  return group(
    "Daily gas budget",
    sideBySide(...fields),
    optional(
      "Add a network that is not served yet",
      "addsNetwork",
      false,
      sideBySide(
        inputField("Its name", "otherNetwork", { required: "" }),
        inputField("Its budget, in whole coins", "otherBudget", { ...DECIMAL, required: "" }),
      ),
    ),
  );
}

function fieldsOf(policy: Policy): HTMLElement[] {
  const { networks, payTo, minPrice, maxPrice, verifyPerMinute, settlePerMinute, batching, builderCode } =
    policy;
  const served = session.networks.map(({ name }) => name).join(", ");
  return [
    el("p.muted", "A blank field sets no limit."),
    budgetFields(policy),
    group(
      "Payments",
      sideBySide(
        inputField("Lowest price, in whole tokens", "minPrice", { ...DECIMAL, value: minPrice }),
        inputField("Highest price, in whole tokens", "maxPrice", { ...DECIMAL, value: maxPrice }),
        inputField("Verify requests a minute", "verifyPerMinute", { ...WHOLE, value: verifyPerMinute }),
        inputField("Settle requests a minute", "settlePerMinute", { ...WHOLE, value: settlePerMinute }),
        selectField(
          "Batching",
          "batching",
          [
            ["", "As the node decides"],
            ["true", "Always"],
            ["false", "Never"],
          ],
          { value: batching?.toString() },
        ),
        inputField("Builder code", "builderCode", { value: builderCode }),
      ),
      optional(
        "Allow only some networks",
        "limitsNetworks",
        Boolean(networks),
        inputField("Allowed networks", "networks", {
          value: networks?.map((network) => lookUp({ network }).name).join(", "),
          hint: `Names or CAIP-2 ids, with commas between. Blank allows none. Served here: ${served}.`,
        }),
      ),
      optional(
        "Allow only some recipients",
        "limitsPayTo",
        Boolean(payTo),
        textField("Allowed recipients", "payTo", {
          value: payTo?.join("\n"),
          hint: "One address a line. Blank allows none.",
        }),
      ),
    ),
  ];
}

function policyOf(data: FormData): object {
  const listOf = (name: string): string[] | undefined =>
    data.has(name) ? (textOf(data, name)?.match(/[^\s,]+/g) ?? []) : undefined;
  const budgets = [...data.keys()]
    .filter((name) => name.startsWith(BUDGET) && textOf(data, name))
    .map((name) => [name.slice(BUDGET.length), textOf(data, name)]);
  if (data.has("addsNetwork")) {
    const [network, coins] = [textOf(data, "otherNetwork"), textOf(data, "otherBudget")];
    if (!network || !coins) throw new Refused(400, "Give the added network both a name and a budget.");
    budgets.push([network, coins]);
  }
  const batching = textOf(data, "batching");
  return {
    networks: listOf("networks"),
    payTo: listOf("payTo"),
    minPrice: textOf(data, "minPrice"),
    maxPrice: textOf(data, "maxPrice"),
    batching: batching && batching === "true",
    builderCode: textOf(data, "builderCode"),
    verifyPerMinute: numberOf(data, "verifyPerMinute"),
    settlePerMinute: numberOf(data, "settlePerMinute"),
    dailyGasBudget: budgets.length > 0 ? Object.fromEntries(budgets) : undefined,
  };
}

/** The content of a card that shows a policy, with a button to edit it. `route` takes the new one. */
export function policyCard(title: string, policy: Policy, route: string): HTMLElement[] {
  const name = title.toLowerCase();
  const edit = (): unknown =>
    openForm({
      title: `Edit the ${name}`,
      fields: fieldsOf(policy),
      verb: "Save",
      submit: (data) => send("PUT", route, policyOf(data)).then(() => toast(`Saved the ${name}.`)),
    });
  const limits = limitsOf(policy);
  return [
    cardHeader(title, button(`Edit ${name}`, edit, { uses: [policy, route] })),
    Object.keys(limits).length > 0 ? facts(limits) : el("p", "No limits."),
  ];
}
