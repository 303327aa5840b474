// Shows a seller's bytes. A blob's URL belongs to this origin, so they never get a type that a browser would run.
import { type Child, el, withAttributes } from "../../browser/dom.js";
import { tenths } from "../../browser/format.js";
import { type Body, sizeOf } from "./goods.js";

const TEXT = /^text\/|[/+](json|xml|javascript|yaml|x-ndjson)$/;
const PICTURE = /^image\/(png|jpeg|gif|webp|avif)$/;
const PREVIEW_BYTES = 50_000;
const EXTENSIONS: Record<string, string> = {
  plain: "txt",
  markdown: "md",
  "event-stream": "txt",
  mpeg: "mp3",
};

/** The start of a text, as it is written. Nothing for other types. */
export function textOf({ type, chunks }: Body): string | undefined {
  if (!TEXT.test(type)) return undefined;
  const decoder = new TextDecoder();
  let text = "";
  let left = PREVIEW_BYTES;
  for (const chunk of chunks) {
    text += decoder.decode(chunk.subarray(0, left), { stream: true });
    left -= chunk.length;
    if (left < 0) return `${text}…`;
  }
  return text;
}

/** It scrolls, so the keyboard must reach it. */
export const textBox = (label: string, text: string): HTMLElement =>
  withAttributes(el("pre", text), { tabindex: "0", role: "region", "aria-label": label });

const urlOf = ({ chunks }: Body, type: string): string => URL.createObjectURL(new Blob(chunks, { type }));

function nameOf({ filename, type }: Body, title: string): string {
  const subtype = /\/([\w-]+)/.exec(type)?.[1] ?? "";
  return (
    filename ??
    `${title.slice(0, 80)}.${EXTENSIONS[subtype] ?? (/^\w{1,5}$/.test(subtype) ? subtype : "bin")}`
  );
}

function bytesOf(size: number): string {
  if (size < 1000) return `${size} bytes`;
  return size < 1e6 ? `${tenths(size / 1000)} kB` : `${tenths(size / 1e6)} MB`;
}

export function contentOf(body: Body, title: string): Child[] {
  const text = textOf(body);
  const href = urlOf(body, "application/octet-stream");
  return [
    text && textBox("Content", text),
    PICTURE.test(body.type) && withAttributes(el("img"), { src: urlOf(body, body.type), alt: title }),
    el(
      "div.row",
      el("span.muted", body.type && `${body.type} · `, el("span.unbroken", bytesOf(sizeOf(body)))),
      withAttributes(el("a.primary", "Download"), { href, download: nameOf(body, title) }),
    ),
  ];
}
