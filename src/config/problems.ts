import { SetupError } from "../protocol/errors.js";

/** Gathers everything that is wrong, so that one start shows it all. */
export interface Problems {
  add(subject: string, message: string): void;
  /** Runs `step`. A SetupError from it is recorded under `subject`, and gives `undefined`. */
  attempt<T>(subject: string, step: () => T): T | undefined;
  /** Each as `subject: message`. */
  list(): string[];
  throwIfAny(): void;
}

export function createProblems(): Problems {
  const lines = new Set<string>();

  function add(subject: string, message: string): void {
    for (const line of message.split("\n")) lines.add(`${subject}: ${line}`);
  }

  return {
    add,
    attempt<T>(subject: string, step: () => T): T | undefined {
      try {
        return step();
      } catch (error) {
        if (!(error instanceof SetupError)) throw error;
        add(subject, error.message);
        return undefined;
      }
    },
    list: () => [...lines],
    throwIfAny(): void {
      if (lines.size === 0) return;
      const heading = lines.size > 1 ? [`The configuration has ${lines.size} problems:`] : [];
      throw new SetupError([...heading, ...lines].join("\n  "));
    },
  };
}
