import type { Asset } from "../../protocol/network.js";
import type { Fields } from "../../protocol/payment.js";
import type { Rpc, RpcUrl } from "../../rpc/client.js";
import type { Terms } from "../offers.js";
import type { Evidence, Purchase, Trace } from "../store/purchases.js";

/** The buyer's key on one network. */
export interface Wallet {
  address: string;
  rpc: Rpc;
  balance(asset: Asset): Promise<bigint>;
  /** Signs in memory, and sends the signature nowhere. */
  sign(terms: Terms): Promise<{ payload: Fields; trace: Trace }>;
  /** Reads one URL's final block. The result tells what that URL proves of a purchase, if anything. */
  evidenceFrom(url: RpcUrl): Promise<(purchase: Purchase) => Promise<Evidence | undefined>>;
}
