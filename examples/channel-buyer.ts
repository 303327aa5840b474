// Buys a URL 50 times on one deposit, and asks for the rest back.
// Beside the channel seller: npx tsx examples/channel-buyer.ts [url]
import { toClientEvmSigner } from "@x402/evm";
import { BatchSettlementEvmScheme } from "@x402/evm/batch-settlement/client";
import { decodePaymentResponseHeader, wrapFetchWithPayment, x402Client } from "@x402/fetch";
import { createPublicClient, formatUnits, http } from "viem";
import { privateKeyToAccount } from "viem/accounts";
import { EVM, readDevFile } from "./dev-file.js";

const REQUESTS = 50;
const url = process.argv[2] ?? "http://127.0.0.1:4021/forecast";
const { rpcUrl, buyerPrivateKey } = readDevFile().networks[EVM];

// With a client of the chain, the buyer can find a channel that it has opened before.
const chain = createPublicClient({ transport: http(rpcUrl) });
const scheme = new BatchSettlementEvmScheme(toClientEvmSigner(privateKeyToAccount(buyerPrivateKey), chain));
const pay = wrapFetchWithPayment(fetch, new x402Client().register(EVM, scheme));
const usdc = (units = "0"): string => `${formatUnits(BigInt(units), 6)} USDC`;

async function buy(): Promise<ReturnType<typeof decodePaymentResponseHeader>> {
  const response = await pay(url);
  const [receipt, text] = [response.headers.get("payment-response"), await response.text()];
  if (!response.ok || !receipt) throw new Error(`The seller answered ${response.status}: ${text}`);
  return decodePaymentResponseHeader(receipt);
}

// The first request carries the deposit. Each later one carries only a signed voucher.
const deposit = await buy();
for (let bought = 1; bought < REQUESTS; bought++) await buy();
console.log(`Bought ${REQUESTS} forecasts on one deposit of ${usdc(deposit.amount)}`);
console.log(`  transaction ${deposit.transaction}`);

const refund = await scheme.refund(url);
console.log(`Got ${usdc(refund.amount)} back\n  transaction ${refund.transaction}`);
