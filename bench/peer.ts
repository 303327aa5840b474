// The official facilitator classes behind the smallest HTTP server that serves them. It reads the same
// settings as the node, and announces its port in the same way.
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { createKeyPairSignerFromBytes } from "@solana/kit";
import { x402Facilitator } from "@x402/core/facilitator";
import { toFacilitatorEvmSigner } from "@x402/evm";
import { BatchSettlementEvmScheme } from "@x402/evm/batch-settlement/facilitator";
import { ExactEvmScheme } from "@x402/evm/exact/facilitator";
import { SOLANA_DEVNET_CAIP2, toFacilitatorSvmSigner } from "@x402/svm";
import { ExactSvmScheme } from "@x402/svm/exact/facilitator";
import bs58 from "bs58";
import { createWalletClient, http, nonceManager, publicActions } from "viem";
import { privateKeyToAccount } from "viem/accounts";
import { baseSepolia } from "viem/chains";

const { RPC_URL, EVM_PRIVATE_KEYS, SOLANA_PRIVATE_KEYS } = process.env;
if (!RPC_URL) throw new Error("RPC_URL is not set");
const facilitator = new x402Facilitator();

if (EVM_PRIVATE_KEYS) {
  const account = privateKeyToAccount(EVM_PRIVATE_KEYS, { nonceManager });
  // A long timeout, so that its own backlog does not count against it as failures.
  const transport = http(RPC_URL, { timeout: 120_000 });
  const client = createWalletClient({ account, chain: baseSepolia, transport, pollingInterval: 100 });
  const signer = toFacilitatorEvmSigner({ ...client.extend(publicActions), address: account.address });
  facilitator.register(`eip155:${baseSepolia.id}`, new ExactEvmScheme(signer));
  facilitator.register(`eip155:${baseSepolia.id}`, new BatchSettlementEvmScheme(signer));
}
if (SOLANA_PRIVATE_KEYS) {
  const keypair = await createKeyPairSignerFromBytes(bs58.decode(SOLANA_PRIVATE_KEYS));
  const signer = toFacilitatorSvmSigner(keypair, { defaultRpcUrl: RPC_URL });
  facilitator.register(SOLANA_DEVNET_CAIP2, new ExactSvmScheme(signer));
}

const server = createServer({ keepAliveTimeout: 120_000 }, async (request, response) => {
  try {
    const { paymentPayload, paymentRequirements } = await json(request);
    const answer = await facilitator[request.url === "/settle" ? "settle" : "verify"](
      paymentPayload,
      paymentRequirements,
    );
    response.setHeader("content-type", "application/json").end(JSON.stringify(answer));
  } catch (error) {
    response.writeHead(500).end(JSON.stringify({ errorReason: String(error) }));
  }
});
server.listen({ host: "127.0.0.1", port: 0, backlog: 4096 }, () => {
  console.log(JSON.stringify({ msg: "listening", port: server.address().port }));
});
