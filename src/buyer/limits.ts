// What an owner allows a request to reach and to cost.
import { listOf } from "../config/values.js";
import { SetupError } from "../protocol/errors.js";
import type { Tokens } from "./tokens.js";

export interface Limits {
  /** The most that one purchase may cost. */
  max?: Tokens;
  /** A host must be on every one of these lists. */
  hostLists: string[][];
  allowPrivate: boolean;
  /** The agent key that asks, whose own budget applies beside the wallet's. */
  key?: { id: string; name: string; budget: Tokens };
}

const HOST_ENTRY = /^(?:https?:\/\/)?(\*\.)?(\[[\da-f:.]+\]|[^\s/:@?#*\\]+)(?::(\d{1,5}))?\/?$/i;

const nameOf = ({ hostname }: URL): string => hostname.replace(/\.$/, "");

function hostEntry(text: string): string {
  if (text === "*") return text;
  const [, wildcard = "", name, port] = HOST_ENTRY.exec(text) ?? [];
  const url = `http://${name}:${port ?? ""}`;
  if (!name || !URL.canParse(url)) {
    throw new SetupError("must be a host such as api.example.com, *.example.com or localhost:4021, or *");
  }
  return `${wildcard}${nameOf(new URL(url))}${port ? `:${Number(port)}` : ""}`;
}

export const parseHosts = listOf(hostEntry);

export function isListed(url: URL, hosts: string[]): boolean {
  const port = url.port || (url.protocol === "https:" ? "443" : "80");
  return [nameOf(url), `${nameOf(url)}:${port}`].some((host) =>
    hosts.some(
      (entry) => entry === "*" || entry === host || (entry.startsWith("*.") && host.endsWith(entry.slice(1))),
    ),
  );
}

export function lowerCap(first: Tokens | undefined, second: Tokens): Tokens {
  return first !== undefined && first < second ? first : second;
}
