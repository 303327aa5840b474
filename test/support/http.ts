/** Parsed JSON, for tests to reach into. */
export type Json = ReturnType<typeof JSON.parse>;

export interface Answer {
  status: number;
  headers: Headers;
  text: string;
  /** Undefined unless the answer is JSON. */
  body: Json;
}

interface RequestOptions {
  headers?: Record<string, string>;
  signal?: AbortSignal;
}

export function createHttpClient(url: string) {
  /** A string body is sent as it is, and anything else as JSON. */
  async function request(method: string, path: string, body?: unknown, options: RequestOptions = {}) {
    const response = await fetch(url + path, {
      method,
      signal: options.signal,
      headers: { ...(body === undefined ? {} : { "content-type": "application/json" }), ...options.headers },
      body: typeof body === "string" ? body : JSON.stringify(body),
    });
    const { status, headers } = response;
    const text = await response.text();
    const isJson = text !== "" && headers.get("content-type")?.includes("json");
    return { status, headers, text, body: isJson ? JSON.parse(text) : undefined } as Answer;
  }

  return {
    url,
    request,
    get: (path: string, options?: RequestOptions) => request("GET", path, undefined, options),
    post: (path: string, body: unknown, options?: RequestOptions) => request("POST", path, body, options),
  };
}
