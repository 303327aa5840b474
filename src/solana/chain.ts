// Builds the `Chain` of one Solana network. A payment passes through verify/, send/ and confirm/, in that order.

import { LRUCache } from "lru-cache";
import { within } from "../async/within.js";
import type { Capabilities, Chain, ChainOptions } from "../protocol/chain.js";
import { quoted, Refusal } from "../protocol/errors.js";
import type { SolanaNetwork } from "../protocol/network.js";
import { createRpc } from "../rpc/client.js";
import { createCluster } from "./cluster.js";
import { withCommitmentFallback } from "./commitment.js";
import { createFinalizer } from "./confirm/finalize.js";
import { createFollower } from "./confirm/follow.js";
import { RESEND_MS } from "./confirm/resend.js";
import type { Context } from "./context.js";
import { createDraft } from "./draft.js";
import { LAMPORTS_PER_SIGNATURE } from "./fee.js";
import { createBroadcasts } from "./send/broadcasts.js";
import { createSender } from "./send/send.js";
import { createTreasury } from "./send/treasury.js";
import { createProbe, identifyByGenesis } from "./startup-check.js";
import { createSolanaUrl } from "./urls.js";
import { createSimulator } from "./verify/blockhash.js";
import { createRead } from "./verify/read.js";
import { recount } from "./verify/recount.js";
import { createFeePayers, requiringSigner } from "./wallets.js";
import { createWithdrawals } from "./withdrawals.js";

/** How long a shutdown waits for broadcasts, within the 3 s that each of its steps has. */
const CLOSE_MS = 2500;

export function createSolanaChain(options: ChainOptions<SolanaNetwork>): Chain {
  const { network, treasury, signing, earlierHashes, log } = options;
  const rpc = withCommitmentFallback(
    createRpc(options, identifyByGenesis(network), ["getSlot", [{ commitment: "processed" }]]),
  );
  const feePayers = createFeePayers(options.wallets, signing, treasury?.address);
  const cluster = createCluster(rpc, options);
  const justSent = new LRUCache<string, true>({ max: 20_000, ttl: RESEND_MS });
  const urls = rpc.urls.map(createSolanaUrl);
  const simulator = createSimulator(network, cluster, urls);
  const book = options.book as Context["book"];
  const context: Context = {
    network,
    cluster,
    urls,
    simulator,
    log,
    feePayers,
    justSent,
    book,
    signing,
    earlierHashes,
  };
  const background = rpc.background();
  const broadcasts = createBroadcasts(context);
  const readExact = createRead(context);

  function capabilities(): Capabilities {
    const features = network.smartWalletPrograms.length > 0 && { features: { smartWalletSupported: true } };
    const extra = { feePayer: feePayers.advertised(), ...features };
    return {
      kinds: [{ scheme: "exact", x402Versions: [1, 2], extra }],
      extensions: [],
      signers: feePayers.addresses,
    };
  }

  return {
    network,
    treasury: treasury && createTreasury(context, treasury.address),
    withdrawals: createWithdrawals(context),
    probe: createProbe(context, rpc),
    wallets: feePayers.states,
    // The buyer's signature and ours.
    feePerPayment: () => 2n * LAMPORTS_PER_SIGNATURE,
    capabilities,
    display: (address) => address,
    draft: createDraft(context),
    async read(request) {
      const { scheme } = request.requirements;
      if (scheme !== "exact")
        return new Refusal(
          "unsupported_scheme",
          `scheme is ${quoted(scheme)}. On ${network.name}, use "exact".`,
        );
      const claim = await readExact(request);
      return claim instanceof Refusal ? claim : requiringSigner(claim, signing);
    },
    recount: (payment, open) => recount(context, payment, open),
    send: createSender(context, broadcasts),
    follow: createFollower(context),
    finalize: createFinalizer({
      ...context,
      cluster: createCluster(background, options),
      urls: background.urls.map(createSolanaUrl),
    }),
    close: () => within(CLOSE_MS, broadcasts.ended()).then(rpc.close),
  };
}
