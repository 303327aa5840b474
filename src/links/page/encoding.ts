const BASE58 = "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz";

export const utf8 = (text: string): Uint8Array => new TextEncoder().encode(text);
export const toBase64 = (bytes: Uint8Array): string => btoa(String.fromCharCode(...bytes));
export const fromBase64 = (text: string): Uint8Array =>
  Uint8Array.from(atob(text), (one) => one.charCodeAt(0));
export const toHex = (bytes: Uint8Array): string =>
  `0x${Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("")}`;

export function toBase58(bytes: Uint8Array): string {
  let digits = "";
  for (let rest = BigInt(toHex(bytes)); rest > 0n; rest /= 58n) digits = BASE58[Number(rest % 58n)] + digits;
  const leadingZeros = [...bytes, 1].findIndex(Boolean);
  return "1".repeat(leadingZeros) + digits;
}

/** x402 puts an object in a header as the base64 of its JSON. */
export const toHeader = (value: object): string => toBase64(utf8(JSON.stringify(value)));

export function fromHeader<T>(response: Response, name: string): T | undefined {
  const header = response.headers.get(name);
  return header ? JSON.parse(new TextDecoder().decode(fromBase64(header))) : undefined;
}

/** `crypto.randomUUID` is missing where the page is served over plain HTTP. */
export const randomId = (): string => toHex(crypto.getRandomValues(new Uint8Array(24)));
