import type { Child } from "../../../browser/dom.js";
import { foreign, linkTo } from "../parts/controls.js";
import { session } from "../session.js";

/** A seller's page is found by its id, so that its URL outlasts a change of name. */
export function sellerLink(name: string): Child {
  const id = session.sellers.find((seller) => seller.name === name)?.id;
  return id ? linkTo({ section: "sellers", id }, foreign(name)) : foreign(name);
}
