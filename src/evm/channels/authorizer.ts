// Signs claims and refunds with CHANNEL_AUTHORIZER_KEY, and only for the seller that opened the channel.
import { Refusal } from "../../protocol/errors.js";
import { channelReason } from "../../protocol/reasons/channels.js";
import type { Signing } from "../../protocol/signing.js";
import type { Hex } from "../abi.js";
import type { Context } from "../context.js";
import { checksummed, signHash } from "../crypto.js";
import type { Channel } from "./contract.js";

/** A remote signature may differ each time, so neither a step's key nor its terms may depend on it. */
async function signDigest(signing: Signing, address: string, digest: Hex): Promise<Hex> {
  const { r, s, yParity } = await signHash(signing, address, digest);
  return `${r}${s.slice(2)}${(27 + yParity).toString(16)}`;
}

/** The seller's own signature, or else the node's. The caller must first have checked who owns the channels. */
export async function authorize(
  { channelAuthorizer: ours, signing }: Context,
  { receiverAuthorizer }: Channel,
  digest: Hex,
  given?: Hex | null,
): Promise<Hex | Refusal> {
  if (given) return given;
  if (ours?.address === receiverAuthorizer) return signDigest(signing, ours.address, digest);
  return new Refusal(
    channelReason(ours ? "authorizer_address_mismatch" : "authorizer_not_configured"),
    `This node cannot sign for the channel's receiverAuthorizer, ${checksummed(receiverAuthorizer)}. Send that key's signature.`,
  );
}

/**
 * Refuses channels that name the node's key, unless this seller opened them. That holds for vouchers too: a buyer
 * could otherwise open a channel under an API key of its own, spend it at a seller, and refund it to itself.
 * `unowned` says what becomes of a channel that no seller has opened yet. A deposit takes it even at `/verify`, since
 * from then on the official seller accepts its vouchers without asking.
 */
export async function refuseUnlessOwner(
  { channelAuthorizer, book }: Context,
  sellerId: string | null,
  channels: Channel[],
  unowned: "refuse" | "take" = "refuse",
): Promise<Refusal | undefined> {
  const delegated = channels.filter(
    ({ receiverAuthorizer }) => receiverAuthorizer === channelAuthorizer?.address,
  );
  if (delegated.length === 0) return undefined;
  if (sellerId === null) {
    const message =
      "Only a seller with an API key may leave a channel's signing to this node. Send a key, or set your own receiverAuthorizerSigner.";
    return new Refusal("forbidden", message);
  }
  const owners = await Promise.all(
    delegated.map(({ id }) =>
      unowned === "take" ? book.channels.take(id, sellerId) : book.channels.owner(id),
    ),
  );
  const foreign = delegated.find((_, index) => owners[index] !== sellerId);
  const message = `Channel ${foreign?.id} names this node's key, and this seller did not open it. The buyer must open a new one, with another salt.`;
  return foreign && new Refusal("forbidden", message);
}
