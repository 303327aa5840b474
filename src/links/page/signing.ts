// Has a wallet sign a payment, or a sign-in. Nothing here moves money.
import { fetchDraft, fetchSignInMessage, fetchTerms } from "./api.js";
import { toHeader } from "./encoding.js";
import {
  changed,
  isUnknownChain,
  noAccount,
  unapproved,
  underfunded,
  unknownNetwork,
  walletProblem,
} from "./problems.js";
import type { Payment } from "./purchases.js";
import { showPrompt } from "./screens.js";
import type { Account, Wallet } from "./wallet.js";
import type { Challenge, Option, Terms } from "./wire.js";
import { priceOf } from "./words.js";

/** Tells the buyer what the wallet is about to ask. It throws once the buyer has cancelled. */
type Prompt = (text: string) => void;

/** Gives nothing if the buyer cancels. A page cannot close a wallet's prompt, so a late answer is dropped. */
export function withWallet<T>(
  wallet: Wallet,
  task: (account: Account, prompt: Prompt) => Promise<T>,
): Promise<T | undefined> {
  const cancelled = new AbortController();
  const prompt: Prompt = (text) => {
    cancelled.signal.throwIfAborted();
    showPrompt(wallet, text, () => cancelled.abort());
  };
  return new Promise((resolve, reject) => {
    cancelled.signal.onabort = () => resolve(undefined);
    connect(wallet, prompt)
      .then((account) => task(account, prompt))
      .then(resolve, reject);
  });
}

async function ask<T>(wallet: Wallet, question: () => Promise<T>): Promise<T> {
  try {
    return await question();
  } catch (error) {
    throw walletProblem(wallet, error);
  }
}

async function connect(wallet: Wallet, prompt: Prompt): Promise<Account> {
  prompt("Allow this page to see your account.");
  const account = await ask(wallet, wallet.connect);
  if (!account) throw noAccount(wallet);
  return account;
}

export const isOn = (wallet: Wallet, option: Option): Promise<boolean> =>
  ask(wallet, () => wallet.isOn(option));

export async function switchNetwork(wallet: Wallet, option: Option, prompt: Prompt): Promise<void> {
  prompt("Allow it to switch networks.");
  await wallet.switchTo?.(option).catch((error: unknown) => {
    if (!isUnknownChain(error)) throw walletProblem(wallet, error);
  });
  // Some wallets report success for a chain that they lack.
  if (!(await isOn(wallet, option))) throw unknownNetwork(wallet, option);
}

/** The buyer signs only for what the page has shown. */
function acceptedOf({ accepts }: Terms, option: Option): object {
  const fields = ["network", "asset", "amount", "payTo"] as const;
  const accepted = accepts.find(
    (entry) => entry.scheme === "exact" && fields.every((field) => entry[field] === option[field]),
  );
  if (!accepted) throw changed();
  return accepted;
}

export async function signPayment(
  wallet: Wallet,
  account: Account,
  option: Option,
  prompt: Prompt,
): Promise<Payment> {
  const terms = await fetchTerms();
  const accepted = acceptedOf(terms, option);
  const draft = await fetchDraft(accepted, account.address);
  if (draft.kind === "underfunded") throw underfunded(account.address, draft.balance, option);
  if (draft.kind === "unapproved") throw unapproved(option);

  const twice = draft.kind === "evm" && draft.permit;
  prompt(
    twice
      ? `This token takes two signatures for one payment: a permit for ${priceOf(option)}, then the transfer.`
      : `Sign the payment of ${priceOf(option)}. You pay no network fee.`,
  );
  const signed = await ask(wallet, () => account.sign(draft, option));
  const { "sign-in-with-x": _, ...echoed } = terms.extensions ?? {};
  const extensions = { ...echoed, ...signed.extensions };
  const payment = { x402Version: 2, resource: terms.resource, accepted, payload: signed.payload, extensions };
  return { header: toHeader(payment), option, payer: account.address };
}

/** The value of `SIGN-IN-WITH-X`. */
export async function signChallenge(
  wallet: Wallet,
  account: Account,
  option: Option,
  prompt: Prompt,
): Promise<string> {
  const { extensions } = await fetchTerms({ evenIfClosed: true });
  const challenge = extensions?.["sign-in-with-x"] as Challenge | undefined;
  const chain = challenge?.supportedChains.find(({ chainId }) => chainId === option.network);
  if (!challenge || !chain) throw changed();
  const info = { ...challenge.info, ...chain };
  const { address, message } = await fetchSignInMessage(info, account.address);
  prompt("Sign the message to show that the account is yours. It costs nothing.");
  return toHeader({ ...info, address, signature: await ask(wallet, () => account.signMessage(message)) });
}
