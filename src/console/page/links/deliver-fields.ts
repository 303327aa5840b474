// The part of a link's form that says what the buyer gets.
import { Refused } from "../api.js";
import { inputField, numberOf, selectField, shownWhen, textField, textOf } from "../parts/fields.js";
import type { Choice } from "../parts/filters.js";
import type { Deliver } from "../wire.js";

const MAX_FILE_BYTES = 1024 * 1024;
const KINDS: Choice[] = [
  ["text", "Some text"],
  ["file", "A file"],
  ["redirect", "A redirect to a URL"],
  ["proxy", "A call to my API"],
  ["pass", "A signed pass"],
];
const URL_FIELD = { required: "", inputmode: "url" };

/** The node never returns a link's content or its headers' values, so those start blank. */
export function deliverFields(before?: Deliver): HTMLElement[] {
  const [redirect, proxy] = [
    before?.type === "redirect" ? before : undefined,
    before?.type === "proxy" ? before : undefined,
  ];
  const isFile = before?.type === "content" && !before.contentType.startsWith("text/plain");
  const kind = before?.type === "content" ? (isFile ? "file" : "text") : before?.type;
  const chooser = selectField("The buyer gets", "kind", KINDS, { value: kind });
  const when = (wanted: string, ...fields: HTMLElement[]): HTMLElement =>
    shownWhen(chooser, ({ value }) => value === wanted, ...fields);
  return [
    chooser,
    when("text", textField("Text", "text", { required: "" })),
    when("file", inputField("File", "file", { type: "file", required: "", hint: "At most 1 MiB." })),
    when("redirect", inputField("URL to redirect to", "url", { ...URL_FIELD, value: redirect?.url })),
    when(
      "proxy",
      inputField("URL of your API", "url", {
        ...URL_FIELD,
        value: proxy?.url,
        hint: "The node passes each paid request on to it.",
      }),
      textField("Headers to add", "headers", {
        rows: "2",
        spellcheck: "false",
        value: proxy?.headerNames.map((name) => `${name}: `).join("\n"),
        hint: "Optional. One Name: value a line. The values are never shown again.",
      }),
      inputField("Seconds of further calls", "passSeconds", {
        inputmode: "numeric",
        value: proxy?.passSeconds,
        hint: "Optional. Without it, a payment buys one call.",
      }),
    ),
    when(
      "pass",
      inputField("Seconds that the pass lasts", "seconds", {
        required: "",
        inputmode: "numeric",
        value: before?.type === "pass" ? before.seconds : undefined,
        hint: "The pass is a JWT, which your server checks against /.well-known/jwks.json.",
      }),
    ),
  ];
}

function headersOf(text: string): Record<string, string> {
  const lines = text.split("\n").filter((line) => line.trim());
  const pairs = lines.map((line, index) => {
    const [, name, value] = /^\s*([^:]+?)\s*:\s*(\S.*?)\s*$/.exec(line) ?? [];
    if (!value) throw new Refused(400, `Header ${index + 1} needs a name, a colon and a value.`);
    return [name, value];
  });
  return Object.fromEntries(pairs);
}

async function contentOf(file: File): Promise<object> {
  if (file.size > MAX_FILE_BYTES)
    throw new Refused(413, "The file is over 1 MiB. Sell a larger one through a call to your API.");
  const bytes = Array.from(new Uint8Array(await file.arrayBuffer()), (byte) => String.fromCharCode(byte));
  return {
    type: "content",
    body: btoa(bytes.join("")),
    encoding: "base64",
    contentType: file.type || "application/octet-stream",
  };
}

/** Unset if these fields are not in use. */
export async function deliverOf(data: FormData): Promise<object | undefined> {
  const [type, url] = [textOf(data, "kind"), textOf(data, "url")];
  switch (type) {
    case "text":
      return { type: "content", body: data.get("text") };
    case "file":
      return contentOf(data.get("file") as File);
    case "redirect":
      return { type, url };
    case "proxy":
      return {
        type,
        url,
        headers: headersOf(textOf(data, "headers") ?? ""),
        passSeconds: numberOf(data, "passSeconds"),
      };
    case "pass":
      return { type, seconds: numberOf(data, "seconds") };
    default:
      return undefined;
  }
}
