import { byId, patch } from "../../browser/dom.js";
import { time } from "../../browser/format.js";
import { explain, forgetToken, get, hasToken, keepToken, Refused } from "./api.js";
import { createCharts } from "./charts.js";
import { statesOf } from "./networks.js";
import { showOverview, showVerdict } from "./overview.js";
import { createPoll } from "./poll.js";
import { refreshSellers } from "./sellers.js";
import { createSettlements } from "./settlements.js";
import type { Live, Network } from "./wire.js";

const POLL_MS = 2000;

const period = byId<HTMLSelectElement>("period");
const tokenField = byId<HTMLInputElement>("token");
const showCharts = createCharts();
const refreshSettlements = createSettlements();
let updatedAt: number | undefined;

function askForToken(problem?: string): void {
  forgetToken();
  updatedAt = undefined;
  byId<HTMLDialogElement>("detail").close();
  document.body.dataset.state = "signed-out";
  patch(byId("sign-in-problem"), problem);
  tokenField.focus();
}

function showFault(error: unknown): void {
  if (error instanceof Refused && [401, 403].includes(error.status)) {
    askForToken("That is not this node's ADMIN_TOKEN.");
  } else if (updatedAt === undefined) {
    document.body.dataset.state = "signed-out";
    patch(byId("sign-in-problem"), `${explain(error)} Still trying.`);
  } else {
    document.body.dataset.state = "lost";
    showVerdict("bad", explain(error), [`The figures below are from ${time(updatedAt)}. Still trying.`]);
  }
}

async function refresh(): Promise<void> {
  const [live, { networks }] = await Promise.all([
    get<Live>("/console/live", { minutes: period.value }),
    get<{ networks: Network[] }>("/v1/networks"),
  ]);
  await Promise.all([refreshSettlements(networks), refreshSellers(networks, live.activity.to)]);
  const states = statesOf(networks, live);
  updatedAt = Date.now();
  document.body.dataset.state = "live";
  showOverview(states, live.activity);
  showCharts(states, live.activity);
  patch(byId("updated"), `Updated ${time(updatedAt)}`);
}

const poll = createPoll(async () => {
  if (hasToken()) await refresh().catch(showFault);
  return hasToken();
}, POLL_MS);

/** A fragment never reaches a server or its logs. It leaves the address bar before anything is fetched. */
function enter(): void {
  const token = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get("token");
  if (token !== null) {
    history.replaceState(null, "", location.pathname);
    keepToken(token);
  }
  if (hasToken()) void poll();
  else askForToken();
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  keepToken(tokenField.value);
  tokenField.value = "";
  void poll();
});
byId("sign-out").addEventListener("click", () => {
  forgetToken();
  location.reload();
});
byId("close-detail").addEventListener("click", () => byId<HTMLDialogElement>("detail").close());
period.addEventListener("change", poll);
addEventListener("hashchange", enter);
enter();
