// Why a purchase stopped before anything was charged, in words for the buyer.
import { abridged, amount } from "../../browser/format.js";
import type { Wallet } from "./wallet.js";
import type { Option } from "./wire.js";
import { networkName, priceOf } from "./words.js";

export interface Action {
  label: string;
  run(): unknown;
}

export class Problem extends Error {
  constructor(
    readonly title: string,
    message: string,
    readonly actions: Action[] = [],
  ) {
    super(message);
  }
}

/** The link takes no more payments. */
export class Closed extends Error {
  constructor(readonly status: "disabled" | "expired" | "sold_out" | "unserved" | "missing") {
    super(status);
  }
}

const CLOSED: Record<string, Closed["status"]> = {
  link_disabled: "disabled",
  link_expired: "expired",
  link_sold_out: "sold_out",
  not_found: "missing",
};
const NOT_CHARGED = "You have not been charged.";
const TOO_SLOW = /blockhash_expired|valid_before|deadline_expired/;
/** 4001 is from EIP-1193. Wallets add 4902 for a chain that they lack, and -32002 for a prompt that is open. */
const [REJECTED, UNKNOWN_CHAIN, PROMPT_OPEN] = [4001, 4902, -32002];

export const unreachable = (): Problem =>
  new Problem("The payment service did not answer", `Check your connection and try again. ${NOT_CHARGED}`);

export const changed = (): Problem =>
  new Problem("The seller has changed this link", `Reload to see its new terms. ${NOT_CHARGED}`, [
    { label: "Reload", run: () => location.reload() },
  ]);

export const noAccount = ({ name }: Wallet): Problem =>
  new Problem(`${name} shared no account`, "Unlock it or add an account, then try again.");

export const noPass = (): Problem =>
  new Problem(
    "No pass was found",
    "This account has no live pass for this link. Choose the account that paid.",
  );

export function underfunded(payer: string, balance: string, option: Option): Problem {
  const holding = `${abridged(payer)} holds ${amount(balance, option)} on ${networkName(option)}`;
  const fix = "Add funds or choose another account, then try again.";
  return new Problem(
    `Not enough ${option.symbol}`,
    `${holding}, and the price is ${priceOf(option)}. ${fix}`,
  );
}

export const unapproved = ({ symbol }: Option): Problem =>
  new Problem(
    `${symbol} needs an approval first`,
    `This token is paid through Permit2. Approve Permit2 to spend your ${symbol} in your wallet, then try again.`,
  );

export function wrongNetwork(wallet: Wallet, option: Option, actions: Action[]): Problem {
  const network = networkName(option);
  const fix = wallet.switchTo ? "" : ` Turn on ${network} in its settings, or use another wallet.`;
  return new Problem(
    `${wallet.name} is on another network`,
    `This payment is made on ${network}.${fix}`,
    actions,
  );
}

export const unknownNetwork = (wallet: Wallet, option: Option): Problem =>
  new Problem(
    `${wallet.name} could not switch to ${networkName(option)}`,
    `Add the network (chain ID ${option.network.split(":")[1]}) in the wallet's settings, then try again.`,
  );

/** For a refusal by the node, which is final. */
export function refused(reason = "", message = ""): Problem | Closed {
  const status = CLOSED[reason];
  if (status) return new Closed(status);
  if (reason === "link_changed") return changed();
  if (reason === "insufficient_funds") {
    return new Problem("Your balance is too low", `It no longer covers the price. ${NOT_CHARGED}`);
  }
  if (TOO_SLOW.test(reason)) {
    const advice = "Try again, and confirm in your wallet right away.";
    return new Problem("The payment expired before it was sent", `${NOT_CHARGED} ${advice}`);
  }
  if (reason.endsWith("receiver_ata_not_found")) {
    return new Problem("The seller cannot receive this token yet", `Let the seller know. ${NOT_CHARGED}`);
  }
  return new Problem("The payment did not go through", `${NOT_CHARGED} ${message}`);
}

function codeOf(error: unknown): unknown {
  // MetaMask's phone app wraps the real code in an internal error.
  const { code, data } = Object(error);
  return data?.originalError?.code ?? code;
}

export const isUnknownChain = (error: unknown): boolean => codeOf(error) === UNKNOWN_CHAIN;

/** For whatever a wallet throws. Wallet Standard has no code for a refusal, so the words count too. */
export function walletProblem({ name }: Wallet, error: unknown): Problem {
  const said = String(Object(error).message ?? "").slice(0, 200);
  if (codeOf(error) === REJECTED || /\buser\b.*\b(reject|den[iy]|declin|cancel)/i.test(said)) {
    return new Problem(`You declined the request in ${name}`, `${NOT_CHARGED} Choose a wallet to try again.`);
  }
  if (codeOf(error) === PROMPT_OPEN) {
    return new Problem(`${name} has a request open`, "Open the wallet and answer it, then try again.");
  }
  return new Problem(`${name} could not finish the request`, `${NOT_CHARGED} ${said}`);
}
