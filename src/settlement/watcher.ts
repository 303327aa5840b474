import type { Claims, Standing } from "../ledger/claims.js";

export interface Watcher {
  /** Resolves when the settlement has an outcome, or with nothing when `stop` is called first. */
  watch(id: string): { outcome: Promise<Standing | undefined>; stop(): void };
  /** Looks now, because some replica has announced an outcome. */
  look(): void;
  /** Ends every wait. */
  interrupt(): void;
}

/** An announcement can be lost, so the ledger is also asked this often while anyone waits. */
const POLL_MS = 500;

/** Lets every caller that waits on one network share one query. */
export function createWatcher(claims: Claims): Watcher {
  const waiting = new Map<string, Set<(standing?: Standing) => void>>();
  let looking = false;
  let lookAgain = false;
  let timer: NodeJS.Timeout | undefined;

  async function look(): Promise<void> {
    lookAgain = looking;
    if (looking) return;
    clearTimeout(timer);
    timer = undefined;
    if (waiting.size === 0) return;
    looking = true;
    // While the database is away, callers wait on: it may be back before their deadline.
    const decided = await claims.decided([...waiting.keys()]).catch(() => []);
    for (const standing of decided) for (const finish of waiting.get(standing.id) ?? []) finish(standing);
    looking = false;
    if (lookAgain) void look();
    else timer ??= setTimeout(look, POLL_MS).unref();
  }

  return {
    watch(id) {
      const peers = waiting.get(id) ?? new Set();
      waiting.set(id, peers);
      timer ??= setTimeout(look, POLL_MS).unref();
      let finish: (standing?: Standing) => void;
      const outcome = new Promise<Standing | undefined>((resolve) => {
        finish = (standing) => {
          if (peers.delete(finish) && peers.size === 0) waiting.delete(id);
          resolve(standing);
        };
        peers.add(finish);
      });
      return { outcome, stop: () => finish() };
    },
    look: () => void look(),
    interrupt() {
      for (const peers of waiting.values()) for (const finish of peers) finish();
    },
  };
}
