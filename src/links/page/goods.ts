// Reads what was bought from the node's answer.
import type { Link } from "./wire.js";

export interface Pass {
  token: string;
  expiresAt: string;
}

export interface Body {
  status: number;
  /** In lower case, without parameters. */
  type: string;
  filename?: string;
  chunks: Uint8Array<ArrayBuffer>[];
  complete: boolean;
}

export interface Goods {
  body?: Body;
  location?: string;
  pass?: Pass;
}

export const sizeOf = ({ chunks }: Body): number => chunks.reduce((sum, { length }) => sum + length, 0);

/** All that the headers tell. The body is still empty. */
export function goodsInHeaders({ status, headers }: Response): Goods {
  const token = headers.get("x-pass");
  const type = headers.get("content-type")?.split(";")[0]?.trim().toLowerCase() ?? "";
  const filename = /filename="?([^";]+)/i.exec(headers.get("content-disposition") ?? "")?.[1];
  return {
    body: { status, type, filename, chunks: [], complete: false },
    location: headers.get("location") ?? undefined,
    pass: token ? { token, expiresAt: headers.get("x-pass-expires-at") ?? "" } : undefined,
  };
}

/** Adds to `body` until the answer ends, breaks off or is stopped. */
export async function readInto(
  body: Body,
  response: Response,
  onChunk?: () => void,
  stop?: AbortSignal,
): Promise<void> {
  const reader = response.body?.getReader();
  stop?.addEventListener("abort", () => reader?.cancel());
  try {
    for (let next = await reader?.read(); next?.value; next = await reader?.read()) {
      body.chunks.push(next.value);
      onChunk?.();
    }
    body.complete = !stop?.aborted;
  } catch {
    body.complete = false;
  }
}

/** The goods of any link but a proxy. Throws if the answer breaks off, since these can be asked for again. */
export async function readGoods({ type }: Link, response: Response): Promise<Goods> {
  const { body, location } = goodsInHeaders(response);
  if (location) return { location };
  if (type === "pass" && body?.type === "application/json") return { pass: await response.json() };
  const chunks = [new Uint8Array(await response.arrayBuffer())];
  return { body: body && { ...body, chunks, complete: true } };
}
