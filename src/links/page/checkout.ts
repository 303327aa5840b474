// The course of a purchase. A payment is stored before it is sent, and while one is stored no other is signed.
import { HERE } from "./api.js";
import { createChooser } from "./chooser.js";
import { collectByPass, collectBySignIn, collectPaid } from "./collect.js";
import { randomId } from "./encoding.js";
import { showOutcome } from "./outcome.js";
import { type Action, Closed, Problem, unreachable, wrongNetwork } from "./problems.js";
import { isPending, openPurchases, type Purchase } from "./purchases.js";
import { showClosed, showElsewhere } from "./screens.js";
import { isOn, signChallenge, signPayment, switchNetwork, withWallet } from "./signing.js";
import type { Wallet } from "./wallet.js";
import type { Link, Option } from "./wire.js";
import { networkName } from "./words.js";

/** Gives the purchase to show next, or nothing to offer the wallets. */
type Step = (stored: Purchase | undefined) => Promise<Purchase | undefined>;

/** A payment may be sent again if the seller's service failed, before its answer or in the middle of it. */
const mayRetry = ({ undelivered, goods }: Purchase): boolean =>
  undelivered ? undelivered !== "tries_exhausted" : goods?.body?.complete === false;
const stageOf = (purchase?: Purchase): string =>
  purchase ? `${purchase.id} ${purchase.undelivered}` : "none";

/** `key` names the purchase among those that the browser keeps. */
export function startCheckout(link: Link, key: string, status: "active" | Closed["status"]): void {
  const purchases = openPurchases(key, refresh);
  const choose = createChooser(link.accepts);
  let closed = status === "active" ? undefined : status;
  let busy = false;
  let shownStage: string | undefined;

  /** A new link may take the slug of an old one, and a pass runs out. */
  function ifCurrent(stored: Purchase | undefined): Purchase | undefined {
    const isOver = Date.parse(stored?.goods?.pass?.expiresAt ?? "") <= Date.now();
    return stored?.link.id === link.id && !isOver ? stored : undefined;
  }

  const resume: Step = async (stored) =>
    stored?.payment && isPending(stored) ? collectPaid(purchases, stored, stored.payment) : stored;

  /** One step runs at a time in all tabs together, on the purchase as it is stored by then. */
  async function run(step: Step, onProblem = offer): Promise<void> {
    if (busy) return;
    busy = true;
    try {
      await purchases.exclusively(
        async () => present(await step(ifCurrent(await purchases.read()))),
        showElsewhere,
      );
    } catch (error) {
      if (error instanceof Closed) {
        closed = error.status;
        showClosed(closed, true, signInAction());
      } else {
        onProblem(error instanceof Problem ? error : unreachable());
      }
    } finally {
      busy = false;
    }
  }

  async function refresh(): Promise<void> {
    if (busy) return;
    const stored = ifCurrent(await purchases.read());
    if (isPending(stored)) await run(resume);
    else if (!busy && stageOf(stored) !== shownStage) present(stored);
  }

  /** Offers to switch, and to pay on the wallet's own network if the link takes that too. */
  async function networkProblem(wallet: Wallet, wanted: Option): Promise<Problem> {
    const actions: Action[] = [];
    if (wallet.switchTo) {
      actions.push({ label: `Switch to ${networkName(wanted)}`, run: () => buy(wallet, wanted, true) });
    }
    for (const other of link.accepts.filter(({ family }) => family === wallet.family)) {
      const label = `Pay ${other.symbol} on ${networkName(other)}`;
      if (await isOn(wallet, other)) actions.push({ label, run: () => buy(wallet, other) });
    }
    return wrongNetwork(wallet, wanted, actions);
  }

  function buy(wallet: Wallet, option: Option, switchFirst = false): Promise<void> {
    return run(async (stored) => {
      if (stored) return resume(stored);
      const payment = await withWallet(wallet, async (account, prompt) => {
        if (switchFirst) await switchNetwork(wallet, option, prompt);
        else if (!(await isOn(wallet, option))) throw await networkProblem(wallet, option);
        return signPayment(wallet, account, option, prompt);
      });
      if (!payment) return undefined;
      const purchase = { id: randomId(), link, url: HERE, payment };
      return resume(await purchases.update((other) => ifCurrent(other) ?? purchase));
    });
  }

  function signIn(wallet: Wallet, option: Option): Promise<void> {
    return run(async (stored) => {
      if (stored && !stored.undelivered) return resume(stored);
      const proof = await withWallet(wallet, (account, prompt) =>
        signChallenge(wallet, account, option, prompt),
      );
      return proof ? collectBySignIn(purchases, link, proof, stored) : stored;
    }, offerSignIn);
  }

  function signInAction(label = "Already have a pass? Sign in"): Action | undefined {
    return link.passSeconds && (!closed || closed === "sold_out" || closed === "expired")
      ? { label, run: () => offerSignIn() }
      : undefined;
  }

  function offer(problem?: Problem): void {
    shownStage = stageOf();
    const hint = "You confirm in your wallet, and pay no network fee.";
    const aside = signInAction();
    if (closed) showClosed(closed, false, aside);
    else choose({ state: "choose", title: "Pay with a wallet", hint, problem, onChoose: buy, aside });
  }

  function offerSignIn(problem?: Problem): void {
    const hint = "Use the account that paid. Signing in costs nothing.";
    const aside = { label: "Back", run: () => run(resume) };
    choose({ state: "sign-in", title: "Sign in for your pass", hint, problem, onChoose: signIn, aside });
  }

  const tryAgain: Step = async (stored) =>
    stored?.payment && mayRetry(stored) ? collectPaid(purchases, stored, stored.payment) : stored;

  const callWithPass: Step = async (stored) =>
    stored?.goods?.pass ? collectByPass(purchases, stored, stored.goods.pass) : resume(stored);

  function actionsFor(purchase: Purchase): Action[] {
    const { goods, undelivered } = purchase;
    if (goods?.pass && link.type === "proxy") {
      const onProblem = (problem?: Problem): void => present(purchase, problem);
      return [{ label: "Call this address with the pass", run: () => run(callWithPass, onProblem) }];
    }
    if (!mayRetry(purchase)) return [];
    const recover = undelivered === "duplicate_settlement" && signInAction("Sign in for your pass");
    return [recover || { label: "Try again", run: () => run(tryAgain) }];
  }

  function present(purchase: Purchase | undefined, problem?: Problem): void {
    if (!purchase) return void offer();
    shownStage = stageOf(purchase);
    const startOver: Step = async () => resume(ifCurrent(await purchases.forget(purchase)));
    // Starting over would throw away a payment that can still be used.
    const isOwed = purchase.undelivered === "upstream_failed";
    const aside = closed || isOwed ? undefined : { label: "Buy again", run: () => run(startOver) };
    // A pass covers every address of a proxy, but the answer that came with it belongs to one.
    const isForHere = link.type !== "proxy" || purchase.url === HERE;
    const goods = isForHere ? purchase.goods : { pass: purchase.goods?.pass };
    showOutcome({ ...purchase, goods }, { actions: actionsFor(purchase), aside, problem });
  }

  void refresh();
}
