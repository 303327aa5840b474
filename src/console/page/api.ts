// The page's requests. The node decides what the token may see and do; the page only hides what would be refused.

/** Per tab, and gone with it. */
const TOKEN_KEY = "tollkeeper.token";
const TIMEOUT_MS = 15_000;

export type Query = Record<string, string | undefined>;

/** The node answered with an error status, or the page knew that it would. */
export class Refused extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** Fires `write` after each request that may have changed something, whatever its answer. */
export const requests = new EventTarget();

let clockOffsetMs = 0;

/** By the node's clock, to within a second, so that "today" is the ledger's. */
export const now = (): number => Date.now() + clockOffsetMs;

export const currentToken = (): string | null => sessionStorage.getItem(TOKEN_KEY);
export const forgetToken = (): void => sessionStorage.removeItem(TOKEN_KEY);

/** Takes the token bare, or as its line in a `.env`. */
export function keepToken(text: string): void {
  const value = text.trim().replace(/^ADMIN_TOKEN\s*=\s*/, "");
  sessionStorage.setItem(TOKEN_KEY, value.replace(/^(["'])(.*)\1$/, "$2"));
}

/** A template tag for a path whose variable parts are escaped. */
export const path = (fixed: TemplateStringsArray, ...parts: string[]): string =>
  String.raw(fixed, ...parts.map(encodeURIComponent));

async function request(route: string, query: Query, init: RequestInit): Promise<Response> {
  const token = currentToken() ?? "";
  // `fetch` throws on such a header, which would pass for a lost node.
  if (/[^!-\xff]/.test(token)) throw new Refused(401, "No key or token has such characters.");
  const url = new URL(route, location.origin);
  for (const [name, value] of Object.entries(query)) if (value) url.searchParams.set(name, value);
  const response = await fetch(url, { ...init, headers: { authorization: `Bearer ${token}` } });
  clockOffsetMs = Date.parse(response.headers.get("date") ?? "") - Date.now() || 0;
  if (!response.ok) throw new Refused(response.status, (await response.json()).error.message);
  return response;
}

export async function get<T>(route: string, query: Query = {}): Promise<T> {
  return (await request(route, query, { signal: AbortSignal.timeout(TIMEOUT_MS) })).json();
}

/** It has no time limit, since an export may be long. */
export async function getFile(route: string, query: Query): Promise<Blob> {
  return (await request(route, query, {})).blob();
}

/** A `Blob` is sent as it is, and any other body as JSON. */
export async function send<T>(method: string, route: string, body?: object): Promise<T> {
  const content = body instanceof Blob ? body : JSON.stringify(body);
  try {
    const response = await request(
      route,
      {},
      { method, body: content, signal: AbortSignal.timeout(TIMEOUT_MS) },
    );
    return response.status === 204 ? (undefined as T) : await response.json();
  } finally {
    requests.dispatchEvent(new Event("write"));
  }
}

export function explain(error: unknown): string {
  return error instanceof Refused ? error.message : "The node is not answering.";
}
