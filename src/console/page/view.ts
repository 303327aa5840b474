import type { Child } from "../../browser/dom.js";
import type { Query } from "./api.js";

/** What fills the page at one path. It stays while only the query changes, and so keeps its focus and its input. */
export interface View {
  title: string;
  /** The list that this is an item of. */
  parent?: HTMLElement;
  /** Shown beside the title. */
  actions?: Child[];
  content: Child[];
  /** Reads the node and updates `content`. */
  refresh?(query: Query): Promise<void>;
  /** How often to refresh, where that differs from the usual. */
  everyMs?(query: Query): number;
  close?(): void;
}
