// The HTTP client for webhooks, screening and proxied calls. Unless they are allowed, it refuses to dial private addresses.
import type { LookupAddress } from "node:dns";
import { lookup, resolve4, resolve6 } from "node:dns/promises";
import { isIP, type LookupFunction } from "node:net";
import { unescape as decode } from "node:querystring";
import ipaddr from "ipaddr.js";
import { Agent, type Dispatcher, errors, request } from "undici";
import type { AllowPrivate } from "../config/config.js";

/** `problem` is fixed text: it holds nothing of the URL or of what the peer said. */
export type Reply = { status: number; text: string } | { problem: Problem };
type Problem = "timeout" | "connection_failed" | "private_address";

type Call = Pick<Dispatcher.RequestOptions, "method" | "headers" | "body" | "bodyTimeout"> & {
  signal: AbortSignal;
};

/** Calls other people's servers. It follows no redirect. */
interface Outbound {
  post(url: string, json: string, headers?: Record<string, string>): Promise<Reply>;
  /** Resolves once the answer's headers are in. The caller reads its body, or destroys it. */
  open(url: URL, call: Call): Promise<Dispatcher.ResponseData | { problem: Problem }>;
  close(): Promise<void>;
}

type Resolve = (hostname: string) => Promise<string[]>;

interface Options {
  timeoutMs: number;
  allowPrivate: AllowPrivate;
  resolve?: Resolve;
}

const MAX_REPLY_BYTES = 16 * 1024;
const GLOBAL_IPV6 = ipaddr.parseCIDR("2000::/3");

export class PrivateAddress extends Error {}

/** An IPv4-mapped address is judged as the IPv4 address that it reaches. */
export function isPublic(address: string): boolean {
  if (!ipaddr.isValid(address)) return false;
  const parsed = ipaddr.process(address);
  return parsed.range() === "unicast" && (parsed.kind() === "ipv4" || parsed.match(GLOBAL_IPV6));
}

function mayDial(address: string, allowPrivate: AllowPrivate): boolean {
  if (allowPrivate === true || isPublic(address)) return true;
  return (
    allowPrivate === "loopback" && ipaddr.isValid(address) && ipaddr.process(address).range() === "loopback"
  );
}

/** An IP address in a URL is dialled without a look-up. `URL` has already normalized its decimal and hex forms. */
export function namesForbiddenAddress({ hostname }: URL, allowPrivate: AllowPrivate): boolean {
  const host = hostname.replace(/^\[|\]$/g, "");
  return isIP(host) !== 0 && !mayDial(host, allowPrivate);
}

/** Private names are often known only to the system: its hosts file, or its search domains. */
export const bySystem: Resolve = async (hostname) =>
  (await lookup(hostname, { all: true })).map(({ address }) => address);

/**
 * The system's look-up blocks one of Node's few worker threads, so a seller's dead name server could stall the
 * look-up of the RPC's host. Plain DNS queries use no thread.
 */
export const byDns: Resolve = async (hostname) =>
  (await Promise.all([resolve4, resolve6].map((resolve) => resolve(hostname).catch(() => [])))).flat();

/** Checks the addresses that will actually be dialled, so DNS cannot change between the check and the connection. */
export function lookupBy(resolve: Resolve, allowPrivate: AllowPrivate): LookupFunction {
  async function find(hostname: string): Promise<LookupAddress[]> {
    const addresses = await resolve(hostname);
    if (addresses.length === 0) throw new Error("The name has no address.");
    if (!addresses.every((address) => mayDial(address, allowPrivate))) throw new PrivateAddress();
    return addresses.map((address) => ({ address, family: isIP(address) }));
  }
  return (hostname, _, done) =>
    void find(hostname).then(
      (found) => done(null, found),
      (error) => done(error, []),
    );
}

function basicAuth({ username, password }: URL): { authorization?: string } {
  if (!username && !password) return {};
  return { authorization: `Basic ${Buffer.from(decode(`${username}:${password}`)).toString("base64")}` };
}

export function createOutbound({
  timeoutMs,
  allowPrivate,
  resolve = allowPrivate ? bySystem : byDns,
}: Options): Outbound {
  // With `autoSelectFamily`, Node asks the look-up for all of a name's addresses.
  const dispatcher = new Agent({
    connect: { timeout: timeoutMs, autoSelectFamily: true, lookup: lookupBy(resolve, allowPrivate) },
  });

  return {
    async post(target, json, headers) {
      const url = new URL(target);
      if (namesForbiddenAddress(url, allowPrivate)) return { problem: "private_address" };
      const signal = AbortSignal.timeout(timeoutMs);
      try {
        const { statusCode, body } = await request(url, {
          dispatcher,
          signal,
          method: "POST",
          headers: {
            "content-type": "application/json",
            "user-agent": "tollkeeper",
            ...basicAuth(url),
            ...headers,
          },
          body: json,
        });
        let bytes = Buffer.alloc(0);
        for await (const chunk of body) {
          bytes = Buffer.concat([bytes, chunk]);
          if (bytes.length > MAX_REPLY_BYTES) break;
        }
        return { status: statusCode, text: new TextDecoder().decode(bytes) };
      } catch (error) {
        if (error instanceof PrivateAddress) return { problem: "private_address" };
        return { problem: signal.aborted ? "timeout" : "connection_failed" };
      }
    },
    async open(url, call) {
      if (namesForbiddenAddress(url, allowPrivate)) return { problem: "private_address" };
      try {
        return await request(url, { ...call, dispatcher, headersTimeout: timeoutMs });
      } catch (error) {
        if (error instanceof PrivateAddress) return { problem: "private_address" };
        return { problem: error instanceof errors.HeadersTimeoutError ? "timeout" : "connection_failed" };
      }
    },
    close: () => dispatcher.destroy(),
  };
}
