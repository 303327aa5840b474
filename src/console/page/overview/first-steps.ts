// What to do next, for an account that has no settlement yet.
import { type Child, el } from "../../../browser/dom.js";
import { linkTo } from "../parts/controls.js";
import { copyable } from "../parts/copy.js";
import { cardHeader } from "../parts/layout.js";
import { hasScope, isOperator, session } from "../session.js";

// biome-ignore lint/suspicious/noTemplateCurlyInString: it is code for the seller to paste
const KEY_IN_URL = "/k/${process.env.TOLLKEEPER_KEY}";

export function firstSteps(): HTMLElement[] {
  const line = `const facilitator = new HTTPFacilitatorClient({ url: \`${location.origin}${KEY_IN_URL}\` });`;
  const steps: (Child[] | false)[] = [
    isOperator() && [linkTo({ section: "keys" }, "Create an API key"), " for your first seller."],
    [
      'Set TOLLKEEPER_KEY to a key with the scope "pay", and point the x402 middleware at this node:',
      el("p.secret", copyable(line, "the line of code")),
      hasScope("manage") &&
        session.account.links &&
        el("p", "Or sell without a server: ", linkTo({ section: "links" }, "create a payment link"), "."),
    ],
    [
      "Pay for a request. It appears under Settlements, or under ",
      linkTo({ section: "refusals" }, "Refusals"),
      " with the reason.",
    ],
  ];
  return [
    cardHeader("Take the first payment"),
    el("ol.steps", ...steps.map((step) => step && el("li", ...step))),
  ];
}
