// Parsers for the values of settings.
import { SetupError } from "../protocol/errors.js";

/** Reads one setting's text. Its SetupError says what is expected and never repeats the text. */
export type Parser<T> = (text: string) => T;

const MIN_TOKEN_LENGTH = 16;

/** Docker's `--env-file` and some hosting dashboards pass quotes on as part of the value. */
export function unquote(text: string): string {
  return text
    .trim()
    .replace(/^(["'`])((?:(?!\1).)*)\1$/s, "$2")
    .replace(/^[“‘](.*)[”’]$/s, "$1")
    .trim();
}

/** Entries are split by commas, spaces or lines, and may come as a JSON array of strings. */
export function listOf<T>(parse: Parser<T>, entryPattern = /[^\s,]+/g): Parser<T[]> {
  return (text) => {
    const bare = text.replace(/(^|\s)#.*/g, "").replace(/^\s*\[\s*(".*")\s*\]\s*$/s, "$1");
    const matches = bare.match(entryPattern) ?? [];
    const entries = matches.map(unquote).filter((entry) => entry !== "");
    if (entries.length === 0) throw new SetupError("has no entries; give at least one, or leave it unset");
    const flaws: string[] = [];
    const values = entries.flatMap((entry, index) => {
      try {
        return [parse(entry)];
      } catch (error) {
        if (!(error instanceof SetupError)) throw error;
        flaws.push(entries.length > 1 ? `entry ${index + 1} ${error.message}` : error.message);
        return [];
      }
    });
    if (flaws.length > 0) throw new SetupError(flaws.slice(0, 5).join("\n"));
    return [...new Set(values)];
  };
}

export function integer(min: number, max: number): Parser<number> {
  return (text) => {
    const value = /^\d+$/.test(text) ? Number(text) : Number.NaN;
    if (value >= min && value <= max) return value;
    throw new SetupError(`must be a whole number from ${min} to ${max}, in digits only`);
  };
}

/** `undefined` for text that is neither a yes nor a no. */
export function yesOrNo(text: string): boolean | undefined {
  if (/^(true|yes|on|1)$/i.test(text)) return true;
  return /^(false|no|off|0)$/i.test(text) ? false : undefined;
}

export function flag(text: string): boolean {
  const value = yesOrNo(text);
  if (value === undefined) throw new SetupError("must be true or false");
  return value;
}

export function oneOf(...choices: string[]): Parser<string> {
  return (text) => {
    if (choices.includes(text.toLowerCase())) return text.toLowerCase();
    throw new SetupError(`must be one of ${choices.join(", ")}`);
  };
}

/** Gwei in, wei out. */
export function gwei(text: string): bigint {
  const [, whole, fraction = ""] = /^(\d+)(?:\.(\d{1,9}))?$/.exec(text) ?? [];
  if (!whole) throw new SetupError("must be a number of gwei such as 50 or 0.5, with at most 9 decimals");
  return BigInt(whole + fraction.padEnd(9, "0"));
}

export function url(...schemes: string[]): Parser<string> {
  return (text) => {
    const [, scheme = "", rest = ""] = /^(\w+):\/\/(.*)$/.exec(text) ?? [];
    if (!schemes.includes(scheme.toLowerCase())) {
      throw new SetupError(`must be a URL that starts with ${schemes.map((s) => `${s}://`).join(" or ")}`);
    }
    if (/\$\{\w+\}/.test(rest)) throw new SetupError("names a variable, which is not expanded; write it out");
    // Postgres allows a user without a host, for a Unix socket.
    if (rest.includes("#") || !URL.canParse(text.replace("@/", "@localhost/"))) {
      throw new SetupError("is not a valid URL; check its host and port, and percent-encode its password");
    }
    return `${scheme.toLowerCase()}://${rest}`;
  };
}

export function host(text: string): string {
  const bare = text.replace(/^\[(.*)\]$/, "$1").toLowerCase();
  if (/^[\w.-]+$/.test(bare) || URL.canParse(`http://[${bare}]`)) return bare;
  throw new SetupError("must be an IP address or host name without scheme or port, such as 0.0.0.0");
}

/** `hostname` is as `URL` gives it: in lower case, with an IPv6 address in brackets. */
export function isLoopback(hostname: string): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
}

/** Where a client on this machine finds what listens on `host`, or a container's port published under its own number. */
export function localUrl(host: string, port: number): string {
  if (host === "0.0.0.0" || host === "::") return `http://127.0.0.1:${port}`;
  return `http://${host.includes(":") ? `[${host}]` : host}:${port}`;
}

export function token(text: string): string {
  if (text.length >= MIN_TOKEN_LENGTH && /^[!-~]+$/.test(text)) return text;
  throw new SetupError(
    `must be at least ${MIN_TOKEN_LENGTH} ASCII characters without spaces; \`openssl rand -hex 24\` makes one`,
  );
}
