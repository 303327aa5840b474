// The screen with a button for each wallet.
import { type Child, el, withAttributes } from "../../browser/dom.js";
import { findEvmWallets } from "./evm-wallets.js";
import { alertOf, button, copyButton, heading, notice, onPress, show } from "./parts.js";
import type { Action, Problem } from "./problems.js";
import { findSolanaWallets } from "./solana-wallets.js";
import type { Wallet } from "./wallet.js";
import type { Family, Option } from "./wire.js";
import { anyOf, networkName } from "./words.js";

export interface Choice {
  state: "choose" | "sign-in";
  title: string;
  hint: string;
  problem?: Problem;
  onChoose(wallet: Wallet, option: Option): unknown;
  /** Offered below the wallets. */
  aside?: Action;
}

/** How long wallets get to announce themselves before the page says that there is none. */
const SEARCH_MS = 600;

const labelOf = (option: Option): string => `${option.symbol} on ${networkName(option)}`;

function iconOf({ icon, name }: Wallet): HTMLElement {
  // Both standards ask for a data URI. An `img` runs no script that an SVG may hold.
  const src = String(icon).trim();
  if (src.startsWith("data:image/")) return withAttributes(el("img"), { src, alt: "" });
  return withAttributes(el("span.initial", name[0]), { "aria-hidden": "true" });
}

/** Gives the function that shows the screen. While it is shown, it follows the wallets that come and go. */
export function createChooser(options: Option[]): (choice: Choice) => void {
  const families = [...new Set(options.map(({ family }) => family))];
  const chosen = new Map<Family, Option>(options.toReversed().map((option) => [option.family, option]));
  const finders = [findEvmWallets(refresh), findSolanaWallets(refresh)];
  let searching = true;
  let current: Choice | undefined;
  setTimeout(() => {
    searching = false;
    refresh();
  }, SEARCH_MS);

  function refresh(): void {
    if (current && current.state === document.body.dataset.state) render(current);
  }

  function selectOf(family: Family): Child {
    const own = options.filter((option) => option.family === family);
    if (own.length < 2) return undefined;
    const select = withAttributes(el("select"), { "data-key": family }) as HTMLSelectElement;
    select.append(
      ...own.map((option) => new Option(labelOf(option), "", false, option === chosen.get(family))),
    );
    select.addEventListener("change", () => {
      chosen.set(family, own[select.selectedIndex] as Option);
      if (current) render({ ...current, problem: undefined });
    });
    return el("label", "Network", select);
  }

  function buttonOf(wallet: Wallet, { onChoose }: Choice): HTMLElement {
    const option = chosen.get(wallet.family) as Option;
    const words = el("span", el("strong", wallet.name), " ", el("small", labelOf(option)));
    const element = withAttributes(el("button.wallet", iconOf(wallet), words), { "data-key": wallet.id });
    return onPress(element, () => onChoose(wallet, option));
  }

  function noWallet(): HTMLElement {
    if (searching) return el("p.muted", "Looking for wallets…");
    const need = `You need a wallet for ${anyOf(options.map(networkName))}.`;
    const fix = "Install one in this browser and reload, or open this link in a wallet app on your phone.";
    const reload = button({ label: "Reload", run: () => location.reload() });
    return notice(
      "idle",
      "No wallet found",
      `${need} ${fix}`,
      el("div.buttons", copyButton("Copy link", location.href), reload),
    );
  }

  function render(choice: Choice): void {
    current = choice;
    const wallets = finders.flatMap((find) => find());
    const groups = families.flatMap((family) => {
      const own = wallets.filter((wallet) => wallet.family === family);
      if (own.length === 0) return [];
      return el("div.wallets", selectOf(family), ...own.map((wallet) => buttonOf(wallet, choice)));
    });
    show(
      choice.state,
      heading(choice.title),
      choice.problem && alertOf(choice.problem),
      groups.length > 0 ? el("div.wallets", ...groups) : noWallet(),
      groups.length > 0 && el("p.hint", choice.hint),
      choice.aside && button(choice.aside, "aside"),
    );
  }

  return render;
}
