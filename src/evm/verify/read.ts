// The first half of verifying, which needs no RPC call: parses a request into a `Claim`. check.ts is the second.
import { builderCodesOf, type OwnCodes } from "../../protocol/builder-code.js";
import { quoted, Refusal } from "../../protocol/errors.js";
import { parseFields } from "../../protocol/fields.js";
import type { EvmAsset, EvmNetwork } from "../../protocol/network.js";
import { CHANNEL_SCHEME, type Claim, type PaymentRequest } from "../../protocol/payment.js";
import { addressField } from "../abi.js";
import { readChannelRequest } from "../channels/read.js";
import type { Context } from "../context.js";
import { checksummed, keccak } from "../crypto.js";
import { unwrap } from "../erc6492.js";
import { keyOf, METHODS } from "../schemes/index.js";
import type { Authorization, Method } from "../schemes/method.js";
import { readPlain } from "../signer/plain.js";
import { encodeSuffix } from "../suffix.js";
import { check } from "./check.js";

function methodFor(
  network: EvmNetwork,
  { requirements, payload, x402Version }: PaymentRequest,
): Method | Refusal {
  const { scheme, extra } = requirements;
  const candidates = METHODS.filter((each) => each.scheme === scheme);
  const named = extra.assetTransferMethod ?? candidates[0]?.name;
  const method =
    candidates.find((each) => each.recognises(payload)) ?? candidates.find(({ name }) => name === named);
  if (method?.x402Versions.includes(x402Version)) return method;
  const variant = candidates.length > 0 ? ` by ${quoted(method?.name ?? named)} in x402 v${x402Version}` : "";
  const message = `scheme ${quoted(scheme)}${variant} is not served on ${network.name}. GET /supported lists those that are.`;
  return new Refusal("unsupported_scheme", message);
}

function unlistedAsset(network: EvmNetwork, given: string): Refusal {
  const listed = network.assets
    .map(({ symbol, address }) => `${symbol} at ${checksummed(address)}`)
    .join(", ");
  return new Refusal(
    "unsupported_asset",
    `asset ${quoted(given)} is not listed on ${network.name}. Use ${listed}.`,
  );
}

/** Enough of an unlisted asset to recognise a payment that was admitted while it was listed. */
function assetAsGiven({ asset, extra }: PaymentRequest["requirements"]): EvmAsset {
  const [name = "", version = ""] = [extra.name, extra.version].map((each) =>
    typeof each === "string" ? each : "",
  );
  const address = addressField.safeParse(asset).data ?? `0x${"0".repeat(40)}`;
  return {
    address,
    symbol: "",
    decimals: 0,
    minAmount: 1n,
    domain: { name, version },
    eip3009: true,
    eip2612: false,
  };
}

function objectionTo(
  network: EvmNetwork,
  method: Method,
  asset: EvmAsset,
  { ceiling }: Authorization,
): Refusal | undefined {
  if (!method.carries(asset)) {
    const message = `${asset.symbol} on ${network.name} has no EIP-3009. Set extra.assetTransferMethod to "permit2".`;
    return new Refusal("unsupported_asset", message);
  }
  if (ceiling >= asset.minAmount) return undefined;
  const message = `amount ${ceiling} is under this node's minimum of ${asset.minAmount} for ${asset.symbol}. Raise the price.`;
  return new Refusal("amount_below_minimum", message);
}

export function read(
  context: Context,
  request: PaymentRequest,
  own?: OwnCodes,
  sellerId: string | null = null,
): Claim | Refusal {
  const { network, wallets } = context;
  const { requirements } = request;
  const method = requirements.scheme === CHANNEL_SCHEME ? undefined : methodFor(network, request);
  if (method instanceof Refusal) return method;

  const payTo = parseFields(addressField, requirements.payTo, "payTo", "invalid_payment_requirements");
  if (payTo instanceof Refusal) return payTo;
  const listed = network.assets.find(({ address }) => address === requirements.asset.toLowerCase());
  const asset = listed?.domain ? listed : { ...assetAsGiven(requirements), ...listed };
  const unlisted = listed ? undefined : unlistedAsset(network, requirements.asset);

  const codes = builderCodesOf(request, own);
  const suffix = codes && encodeSuffix(codes);
  if (!method) {
    const claim = readChannelRequest(context, { ...request, asset, payTo, sellerId, suffix });
    return claim instanceof Refusal
      ? (unlisted ?? claim)
      : { ...claim, objection: unlisted ?? claim.objection };
  }

  const authorization = method.read(request, { asset, payTo, amount: requirements.amount, network, wallets });
  if (authorization instanceof Refusal) return unlisted ?? authorization;

  const { transfer, digest } = authorization;
  const { signature, deployment } = unwrap(authorization.signature);
  const plain = readPlain(digest, signature, transfer.payer);
  return {
    key: keyOf(method, transfer),
    // Only the chain can check a contract's signature, so a retry must have the same signature bytes.
    get terms() {
      return plain?.verifySync() ? digest : keccak(digest + signature.slice(2));
    },
    payer: checksummed(transfer.payer),
    objection: unlisted ?? authorization.objection ?? objectionTo(network, method, asset, authorization),
    check: () => check(context, { method, asset, authorization, signature, plain, deployment, suffix }),
  };
}
