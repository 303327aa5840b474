// Reads logs over any range of blocks, in calls that providers accept.
import { RpcError } from "../../rpc/endpoint.js";
import { quantity } from "../abi.js";
import type { Context } from "../context.js";
import type { Log } from "../logs.js";

export async function getLogs(context: Context, filter: object, from: number, to: number): Promise<Log[]> {
  try {
    const range = { fromBlock: quantity(from), toBlock: quantity(to) };
    return await context.rpc.call<Log[]>("eth_getLogs", [{ ...filter, ...range }]);
  } catch (error) {
    // Providers cap the range, each at its own figure.
    if (!(error instanceof RpcError) || from === to) throw error;
    const middle = Math.floor((from + to) / 2);
    return [
      ...(await getLogs(context, filter, from, middle)),
      ...(await getLogs(context, filter, middle + 1, to)),
    ];
  }
}
