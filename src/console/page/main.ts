// Signs in and out, and keeps the view up to date.
import { byId, patch } from "../../browser/dom.js";
import { time } from "../../browser/format.js";
import { currentToken, explain, forgetToken, keepToken, Refused, requests } from "./api.js";
import { createPoll } from "./poll.js";
import { currentRoute } from "./route.js";
import { clearScreen, markView, showView } from "./screen.js";
import { outdateSession, refreshSession } from "./session.js";

const POLL_MS = 2000;

const tokenField = byId<HTMLInputElement>("token");
let signedIn = false;
let updatedAt: number | undefined;

function endSession(): void {
  [signedIn, updatedAt] = [false, undefined];
  outdateSession();
  clearScreen();
}

/** The URL stays, so that signing in leads to the page that was asked for. */
function askForToken(problem?: string): void {
  forgetToken();
  endSession();
  document.body.dataset.state = "signed-out";
  patch(byId("sign-in-problem"), problem);
  tokenField.focus();
}

function showFault(error: unknown): void {
  const status = error instanceof Refused ? error.status : 503;
  if (status === 401) {
    const isKey = currentToken()?.startsWith("tk_");
    const why = isKey ? explain(error) : "That is neither an API key nor this node's ADMIN_TOKEN.";
    askForToken(signedIn ? `You were signed out. ${why}` : why);
  } else if (!signedIn) {
    document.body.dataset.state = "signed-out";
    patch(byId("sign-in-problem"), `${explain(error)} Still trying.`);
  } else if (status < 500 && status !== 429) {
    document.body.dataset.state = "live";
    markView("refused", explain(error));
  } else {
    document.body.dataset.state = "lost";
    const age = updatedAt ? ` The figures below are from ${time(updatedAt)}.` : "";
    patch(byId("notice"), `${explain(error)}${age} Still trying.`);
  }
}

const poll = createPoll(async () => {
  const [token, { hash }] = [currentToken(), location];
  if (token === null) return undefined;
  // An answer that was asked for under another token or URL says nothing of these.
  const isCurrent = (): boolean => token === currentToken() && hash === location.hash;
  try {
    await refreshSession();
    if (!isCurrent()) return 0;
    if (!signedIn) document.body.dataset.state = "live";
    signedIn = true;
    const [view, { query }] = [showView(), currentRoute()];
    await view.refresh?.(query);
    if (!isCurrent()) return 0;
    updatedAt = Date.now();
    document.body.dataset.state = "live";
    markView("ready");
    patch(byId("updated"), `Updated ${time(updatedAt)}`);
    return view.everyMs?.(query) ?? POLL_MS;
  } catch (error) {
    if (isCurrent()) showFault(error);
    return POLL_MS;
  }
});

function signIn(token: string): void {
  endSession();
  keepToken(token);
  void poll();
}

/** A fragment never reaches a server or its logs. A token leaves the address bar before anything is fetched. */
function followUrl(): void {
  const token = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get("token");
  if (token !== null && !location.hash.startsWith("#/")) {
    history.replaceState(null, "", location.pathname);
    signIn(token);
  } else if (currentToken() === null) {
    askForToken();
  } else {
    if (signedIn) showView();
    void poll();
  }
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  signIn(tokenField.value);
  tokenField.value = "";
});
byId("sign-out").addEventListener("click", () => {
  history.replaceState(null, "", location.pathname);
  askForToken();
});
requests.addEventListener("write", () => {
  outdateSession();
  void poll();
});
addEventListener("hashchange", followUrl);
followUrl();
