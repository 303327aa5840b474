// Who is signed in, and the lists that most views need.
import { get } from "./api.js";
import type { Account, Network, Scope, Seller } from "./wire.js";

const MAX_AGE_MS = 10_000;
const NOBODY: Account = { role: "seller", seller: null, mode: null, scopes: [], policy: null, links: false };

/** `sellers` is empty but for the operator. */
export const session = { account: NOBODY, networks: [] as Network[], sellers: [] as Seller[] };

let readAt = Number.NEGATIVE_INFINITY;

export const isOperator = (): boolean => session.account.role === "operator";
export const hasScope = (scope: Scope): boolean => session.account.scopes.includes(scope);

export function outdateSession(): void {
  readAt = Number.NEGATIVE_INFINITY;
}

export async function refreshSession(): Promise<void> {
  if (performance.now() - readAt < MAX_AGE_MS) return;
  // Set first, so that a write made during these requests still outdates their answers.
  readAt = performance.now();
  try {
    const account = await get<Account>("/v1/account");
    const operator = account.role === "operator";
    const seesNetworks = operator || account.scopes.some((scope) => scope !== "pay");
    const [{ networks }, { sellers }] = await Promise.all([
      seesNetworks ? get<{ networks: Network[] }>("/v1/networks") : { networks: [] },
      operator ? get<{ sellers: Seller[] }>("/v1/sellers") : { sellers: [] },
    ]);
    Object.assign(session, { account, networks, sellers });
  } catch (error) {
    outdateSession();
    throw error;
  }
}
