// Makes sure that only one payment at a time deploys a payer's smart wallet (ERC-6492).
import type { Context } from "../context.js";
import type { Queued } from "./batches.js";

/**
 * Whether another payment is about to create this payment's wallet. Many factories revert when asked twice,
 * so a payer's payments take turns until it has code.
 */
export const awaitsDeployment = ({ book }: Context, settlement: Queued): Promise<boolean> =>
  book.awaitsDeployment(settlement);
