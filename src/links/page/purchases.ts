// Keeps a purchase in the browser, from its signature to its goods, so that a reload or another tab goes on with it.
import type { Goods } from "./goods.js";
import type { Link, Option } from "./wire.js";

export interface Payment {
  /** The value of `PAYMENT-SIGNATURE`. */
  header: string;
  option: Option;
  payer: string;
}

export interface Receipt {
  at: number;
  transaction?: string;
  settlementId?: string;
}

/** With neither `goods` nor `undelivered`, its outcome is unknown. With no payment, it is a pass that a sign-in gave. */
export interface Purchase {
  /** Secret. As the `Idempotency-Key`, it lets a retry have the goods of an answer that was lost. */
  id: string;
  link: Link;
  url: string;
  payment?: Payment;
  receipt?: Receipt;
  goods?: Goods;
  /** Why a payment that was charged brought no goods. */
  undelivered?: string;
}

export interface Purchases {
  /** False once the browser has refused to store, after which the purchase lives only in this tab. */
  isDurable(): boolean;
  read(): Promise<Purchase | undefined>;
  /** Reads and writes in one transaction, and gives what is stored afterwards. */
  update(change: (stored: Purchase | undefined) => Purchase | undefined): Promise<Purchase | undefined>;
  /** Leaves any newer purchase in place, and gives that. */
  forget(purchase: Purchase): Promise<Purchase | undefined>;
  /** Runs `task` while no other tab does. `onWait` is called if one must be waited for. */
  exclusively(task: () => Promise<void>, onWait: () => void): Promise<void>;
}

export const isPending = (purchase?: Purchase): boolean =>
  Boolean(purchase && !purchase.goods && !purchase.undelivered);

const NAME = "tollkeeper-checkout";
const STORE = "purchases";

function openDatabase(): Promise<IDBDatabase> {
  return new Promise((resolve, reject) => {
    const opening = indexedDB.open(NAME);
    opening.onupgradeneeded = () => opening.result.createObjectStore(STORE);
    opening.onsuccess = () => resolve(opening.result);
    opening.onerror = () => reject(opening.error);
  });
}

/** IndexedDB and not `localStorage`, whose writes reach other tabs only after a delay. */
async function transact(
  key: string,
  change: Parameters<Purchases["update"]>[0],
): Promise<Purchase | undefined> {
  const database = await openDatabase();
  const transaction = database.transaction(STORE, "readwrite", { durability: "strict" });
  database.close();
  const store = transaction.objectStore(STORE);
  const reading = store.get(key);
  return new Promise((resolve, reject) => {
    reading.onsuccess = () => {
      const next = change(reading.result);
      if (next !== reading.result) void (next ? store.put(next, key) : store.delete(key));
      transaction.oncomplete = () => resolve(next);
    };
    transaction.onabort = () => reject(transaction.error);
  });
}

/** There is one purchase for each `key`. `onChange` is called when another tab has worked on it. */
export function openPurchases(key: string, onChange: () => void = () => {}): Purchases {
  const name = `${NAME} ${key}`;
  const tabs = new BroadcastChannel(name);
  tabs.onmessage = onChange;
  let durable = true;
  let last: Purchase | undefined;

  const update: Purchases["update"] = async (change) => {
    try {
      last = durable ? await transact(key, change) : change(last);
    } catch {
      durable = false;
      last = change(last);
    }
    return last;
  };

  async function exclusively(task: () => Promise<void>, onWait: () => void): Promise<void> {
    // There are no locks over plain HTTP, or where storage is blocked. Two tabs may then both open a wallet, but
    // only the payment that is stored first is sent.
    const locks = await navigator.locks?.query().catch(() => undefined);
    if (locks?.held?.some((lock) => lock.name === name)) onWait();
    await (locks ? navigator.locks.request(name, task) : task());
    tabs.postMessage("changed");
  }

  return {
    isDurable: () => durable,
    read: () => update((stored) => stored),
    update,
    forget: ({ id }) => update((stored) => (stored?.id === id ? undefined : stored)),
    exclusively,
  };
}
