import type { TestNode } from "./node.js";

/** One scrape of a node. */
export async function scrape(node: Pick<TestNode, "get">) {
  const { text } = await node.get("/metrics");
  const lines = text.split("\n");
  /** The values of `tollkeeper_<name>` whose labels include these. */
  const values = (name: string, labels: Record<string, string> = {}) =>
    lines
      .filter((line) => line.split(/[{ ]/)[0] === `tollkeeper_${name}`)
      .filter((line) => Object.entries(labels).every(([key, value]) => line.includes(`${key}="${value}"`)))
      .map((line) => Number(line.split(" ").at(-1)));
  return { text, values };
}

/** A counter, summed over its matching series on all of `nodes`. */
export async function total(nodes: TestNode[], name: string, labels?: Record<string, string>) {
  const scrapes = await Promise.all(nodes.map(scrape));
  return scrapes.flatMap(({ values }) => values(name, labels)).reduce((sum, value) => sum + value, 0);
}
