// What the operator's commands share: opening the database, parsing arguments and printing.
import type { z } from "zod";
import type { Database } from "../database/database.js";
import { createTeardown } from "../node/teardown.js";
import { Refusal, SetupError } from "../protocol/errors.js";
import { createLogger } from "../telemetry/logger.js";
import { chooseDatabase } from "./choose-database.js";

/** Runs an operator's command on the database of `dev` or of `serve`. */
export async function operate<T>(task: (database: Database) => Promise<T | Refusal>): Promise<T> {
  const storage = await chooseDatabase();
  // Standard output is the command's result, and nothing else.
  const log = createLogger("silent");
  const teardown = createTeardown(log);
  try {
    const { openStorage } = await import("../node/storage.js");
    const { database } = await openStorage(storage, log, teardown);
    const result = await task(database);
    if (result instanceof Refusal) throw new SetupError(result.message);
    return result;
  } finally {
    await teardown.run();
  }
}

/** `nameOf` gives the argument or flag by which the user knows a field. */
export function parseInput<T>(schema: z.ZodType<T>, input: unknown, nameOf: (path: string[]) => string): T {
  const parsed = schema.safeParse(input);
  if (parsed.success) return parsed.data;
  const problems = parsed.error.issues.map(({ path, message }) => `${nameOf(path.map(String))}: ${message}`);
  throw new SetupError(problems.slice(0, 10).join("\n"));
}

export const printJson = (value: unknown): void => console.log(JSON.stringify(value, null, 2));

export function printTable(headings: string[], rows: string[][]): void {
  const lines = [headings, ...rows];
  const widths = headings.map((_, column) =>
    lines.reduce((max, line) => Math.max(max, line[column]?.length ?? 0), 0),
  );
  for (const line of lines) {
    console.log(
      line
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join("  ")
        .trimEnd(),
    );
  }
}

/** The text that ends a command's `--help`. */
export const example = (...commands: string[]): string =>
  ["\nExample:", ...commands.map((command) => `  tollkeeper ${command}`)].join("\n");
