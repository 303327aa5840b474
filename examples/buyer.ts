// Buys a URL once on each chain. Beside the example seller: npx tsx examples/buyer.ts [url]
import { createKeyPairSignerFromBytes } from "@solana/kit";
import { ExactEvmScheme } from "@x402/evm/exact/client";
import { decodePaymentResponseHeader, wrapFetchWithPayment, x402Client } from "@x402/fetch";
import { ExactSvmScheme } from "@x402/svm/exact/client";
import bs58 from "bs58";
import { privateKeyToAccount } from "viem/accounts";
import { EVM, readDevFile, SOLANA } from "./dev-file.js";

const url = process.argv[2] ?? "http://127.0.0.1:4021/forecast";
const { [EVM]: evm, [SOLANA]: solana } = readDevFile().networks;

const evmSigner = privateKeyToAccount(evm.buyerPrivateKey);
const solanaSigner = await createKeyPairSignerFromBytes(bs58.decode(solana.buyerPrivateKey));

const wallets = [
  new x402Client().register(EVM, new ExactEvmScheme(evmSigner)),
  // Without `rpcUrl`, the SDK would take its blockhash from the public devnet.
  new x402Client()
    .register(SOLANA, new ExactSvmScheme(solanaSigner, { rpcUrl: solana.rpcUrl }))
    .setSpendControls({ allowedAssets: [{ network: SOLANA, asset: solana.asset }] }),
];

for (const wallet of wallets) {
  const response = await wrapFetchWithPayment(fetch, wallet)(url);
  const receipt = response.headers.get("payment-response");
  if (!response.ok || !receipt)
    throw new Error(`The seller answered ${response.status}: ${await response.text()}`);
  const { network, transaction } = decodePaymentResponseHeader(receipt);
  console.log(`Bought ${await response.text()} on ${network}\n  transaction ${transaction}`);
}
