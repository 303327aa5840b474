import { bytesTail, type Call, type Hex, word } from "./abi.js";
import { selector } from "./crypto.js";

export const MULTICALL3: Hex = "0xca11bde05977b3631167028862be2a173976ca11";

const AGGREGATE3 = selector("aggregate3((address,bool,bytes)[])");

export function aggregate(calls: (Call & { mayFail: boolean })[]): Call {
  let heads = "";
  let tails = "";
  for (const { to, data, mayFail } of calls) {
    heads += word(calls.length * 32 + tails.length / 2);
    tails += word(to) + word(mayFail ? 1 : 0) + word(96) + bytesTail(data);
  }
  return { to: MULTICALL3, data: `${AGGREGATE3}${word(32)}${word(calls.length)}${heads}${tails}` };
}
