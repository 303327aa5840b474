// Sells a forecast for a tenth of a cent through a payment channel, and collects its earnings when it is stopped.
// Beside `npm run dev`: npx tsx examples/channel-seller.ts [port]
import { HTTPFacilitatorClient } from "@x402/core/server";
import { BatchSettlementEvmScheme } from "@x402/evm/batch-settlement/server";
import { paymentMiddleware, x402ResourceServer } from "@x402/express";
import express from "express";
import { formatUnits } from "viem";
import { generatePrivateKey, privateKeyToAccount } from "viem/accounts";
import { usdcOnEvm } from "./balances.js";
import { EVM, readDevFile } from "./dev-file.js";
import { listen } from "./listen.js";

const dev = readDevFile();
const facilitator = new HTTPFacilitatorClient({ url: dev.facilitatorUrl });

// It signs the claims and refunds. A real seller keeps this key, and gives the scheme a `storage` that lasts:
// without the key and the vouchers, nothing can be claimed.
const account = privateKeyToAccount(generatePrivateKey());
const payTo = account.address;
const scheme = new BatchSettlementEvmScheme(payTo, { receiverAuthorizerSigner: account });

const payments = new x402ResourceServer(facilitator).register(EVM, scheme);
const extra = { minDeposit: "$1" };
const accepts = { scheme: "batch-settlement", network: EVM, payTo, price: "$0.001", extra } as const;

const app = express();
app.use(paymentMiddleware({ "GET /forecast": { accepts, description: "Tomorrow's weather" } }, payments));
app.get("/forecast", (_request, response) => {
  response.json({ forecast: "sunny" });
});

// Claim well within the channels' withdrawal delay, which is 15 minutes by default.
const manager = scheme.createChannelManager(facilitator, EVM);
manager.start({ claimIntervalSecs: 60, settleIntervalSecs: 300, onError: console.error });

async function collect(): Promise<void> {
  await manager.stop();
  await manager.claim();
  // A refund claims too, so there may be something to settle even if that claimed nothing.
  await manager.settle().then(
    ({ transaction }) => console.log(`Settled the seller's claims\n  transaction ${transaction}`),
    (error) => console.log(error.message),
  );
  console.log(`The seller now holds ${formatUnits(await usdcOnEvm(dev, payTo), 6)} USDC`);
  process.exit(0);
}
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, collect);

listen(app, "/forecast");
