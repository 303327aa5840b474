// The page's calls to the node that move no money.
import type { Draft } from "../../protocol/draft.js";
import { fromHeader } from "./encoding.js";
import { type Closed, Problem, refused, unreachable } from "./problems.js";
import type { SignInMessage, Terms } from "./wire.js";

/** A script cannot read a redirect. With this header the node answers 200 in its place, and keeps `Location`. */
const FROM_CHECKOUT = { "x-checkout": "1" };
const TIMEOUT_MS = 30_000;

/** The link's URL, with the path and query below it. */
export const HERE = location.pathname + location.search;

export const request = (
  url: string,
  headers: Record<string, string>,
  signal?: AbortSignal,
): Promise<Response> =>
  fetch(location.origin + url, { headers: { ...FROM_CHECKOUT, ...headers }, cache: "no-store", signal });

/** For the calls whose failure leaves nothing in doubt. */
export const orUnreachable = (call: Promise<Response>): Promise<Response> =>
  call.catch(() => Promise.reject(unreachable()));

/** The refusal in an answer's body, if the node wrote it and a retry would not change it. */
export async function finalRefusalOf(response: Response): Promise<Problem | Closed | undefined> {
  if (response.status >= 500 || [408, 429].includes(response.status)) return undefined;
  const { error } = Object(await response.json().catch(() => undefined));
  return error?.reason ? refused(error.reason, error.message) : undefined;
}

/** A closed link has terms too if it sold passes, so that their buyers can still sign in. */
export async function fetchTerms({ evenIfClosed = false } = {}): Promise<Terms> {
  const response = await orUnreachable(request(HERE, {}, AbortSignal.timeout(TIMEOUT_MS)));
  const terms = fromHeader<Terms>(response, "payment-required");
  if (terms && (response.status === 402 || evenIfClosed)) return terms;
  throw (await finalRefusalOf(response)) ?? unreachable();
}

async function post<T>(name: string, body: object): Promise<T> {
  const response = await orUnreachable(
    fetch(new URL(`../../${name}`, import.meta.url), {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    }),
  );
  if (response.ok) return response.json();
  throw (
    (await finalRefusalOf(response)) ??
    new Problem("The payment service is busy", "You have not been charged. Try again in a moment.")
  );
}

export const fetchDraft = (accepted: object, payer: string): Promise<Draft> =>
  post("draft", { accepted, payer });

export const fetchSignInMessage = (info: object, address: string): Promise<SignInMessage> =>
  post("sign-in", { info, address });
