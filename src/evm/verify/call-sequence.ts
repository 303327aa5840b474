// Simulates several calls in a row through Multicall3, which shows a token's transfer fee or a failed deployment.
import { decodeAbiParameters } from "viem/utils";
import { Refusal } from "../../protocol/errors.js";
import { RpcError } from "../../rpc/endpoint.js";
import { type Call, type Hex, quantity, readWord, word } from "../abi.js";
import type { Context } from "../context.js";
import { selector } from "../crypto.js";
import { aggregate, MULTICALL3 } from "../multicall.js";
import { isExecutionFailure, rpcFault } from "../rpc-errors.js";
import type { Authorization } from "../schemes/method.js";

const BALANCE_OF = selector("balanceOf(address)");
const RESULTS = [
  {
    type: "tuple[]",
    components: [
      { name: "passed", type: "bool" },
      { name: "data", type: "bytes" },
    ],
  },
] as const;
/** An EIP-1167 proxy: the address that holds this code acts as Multicall3. */
const AS_MULTICALL3 = `0x363d3d373d3d3d363d73${MULTICALL3.slice(2)}5af43d82803e903d91602b57fd5bf3`;

interface CallResult {
  passed: boolean;
  data: Hex;
}

export function balanceRead({ asset, payer }: { asset: Hex; payer: Hex }): Call {
  return { to: asset, data: `${BALANCE_OF}${word(payer)}` };
}

/**
 * The results of calls made in order, by `caller` or else by Multicall3. Undefined if they run out of gas or the
 * RPC cannot simulate them.
 */
export async function tryInTurn(
  { rpc, simulator, network, deployed }: Context,
  calls: Call[],
  caller?: Hex,
): Promise<readonly CallResult[] | undefined> {
  if (!deployed.has(MULTICALL3)) return undefined;
  const { to, data } = aggregate(calls.map((call) => ({ ...call, mayFail: true })));
  const gas = Math.min(2 * network.limits.gasPerPayment, simulator.callGas());
  const transaction = { to: caller ?? to, data, gas: quantity(gas) };
  const overrides = caller ? [{ [caller]: { code: AS_MULTICALL3 } }] : [];
  try {
    const answer = await rpc.call<Hex>("eth_call", [transaction, "latest", ...overrides]);
    // An RPC that ignores overrides has called a plain account.
    return caller && answer === "0x" ? undefined : decodeAbiParameters(RESULTS, answer)[0];
  } catch (error) {
    // Each node has its own way to refuse an override.
    if (caller ? error instanceof RpcError : isExecutionFailure(error)) return undefined;
    throw rpcFault(network, error);
  }
}

function balanceIn(result: CallResult | undefined): bigint | undefined {
  return result?.passed ? readWord(result.data, 0) : undefined;
}

/**
 * Refuses a token that takes a fee on transfer, since the buyer would pay and the payment could never be proven.
 */
export async function shortDelivery(
  context: Context,
  { transfer, sender }: Authorization,
  call: Call,
): Promise<Refusal | undefined> {
  if (transfer.payTo === transfer.payer) return undefined;
  const read = balanceRead({ asset: transfer.asset, payer: transfer.payTo });
  const results = await tryInTurn(context, [read, call, read], sender);
  if (!results?.[1]?.passed) return undefined;
  const [before, after] = [balanceIn(results[0]), balanceIn(results[2])];
  if (before === undefined || after === undefined) {
    const message =
      "The token gives no balance for payTo, so a fee on transfer cannot be ruled out. Use another asset.";
    return new Refusal("unsupported_asset", message);
  }
  const delivered = after - before;
  if (delivered >= transfer.amount) return undefined;
  return new Refusal(
    "unsupported_asset",
    `payTo would receive ${delivered} of ${transfer.amount}, since the token takes a fee on transfer. Use another asset.`,
  );
}
