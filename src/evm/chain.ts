// Builds the `Chain` of one EVM network. A payment passes through verify/, send/ and confirm/, in that order.

import type { Book } from "../protocol/book.js";
import { BUILDER_CODE } from "../protocol/builder-code.js";
import type { Capabilities, Chain, ChainOptions } from "../protocol/chain.js";
import { SetupError } from "../protocol/errors.js";
import type { EvmNetwork } from "../protocol/network.js";
import { CHANNEL_SCHEME } from "../protocol/payment.js";
import { createRpc } from "../rpc/client.js";
import type { Hex } from "./abi.js";
import { channelExtra } from "./channels/read.js";
import { createChannelReader } from "./channels/state.js";
import { createFinalizer } from "./confirm/finalize.js";
import { createFollower } from "./confirm/follow.js";
import type { Context, Detail, Signed } from "./context.js";
import { checksummed } from "./crypto.js";
import { draft } from "./draft.js";
import { createGasCheck } from "./gas/check.js";
import { createFees } from "./gas/fees.js";
import { createRollupFees } from "./gas/rollup-fees.js";
import { rpcFault } from "./rpc-errors.js";
import { TRANSFER_METHODS } from "./schemes/index.js";
import { createNonceChecks } from "./send/nonce-checks.js";
import { createSender } from "./send/send.js";
import { createSyncSender } from "./send/sync.js";
import { createTreasury } from "./send/treasury.js";
import { createSimulator } from "./simulator/simulator.js";
import { checkAtStartup, identifyBy } from "./startup-check.js";
import { read } from "./verify/read.js";
import { recount } from "./verify/recount.js";
import { feePerPayment, walletStates } from "./wallets.js";
import { createWithdrawals } from "./withdrawals.js";

function capabilitiesOf(context: Context): Capabilities {
  const { network, wallets, deployed } = context;
  const signers = wallets.filter(({ retired }) => !retired).map(({ address }) => checksummed(address));
  const kinds = new Map<string, Capabilities["kinds"][number]>();
  const extensions = new Set([BUILDER_CODE]);
  for (const { scheme, x402Versions, contracts, carries, ...method } of TRANSFER_METHODS) {
    const assets = network.assets.filter(carries);
    if (assets.length === 0 || !contracts.every((contract) => deployed.has(contract))) continue;
    const extra = scheme === CHANNEL_SCHEME ? channelExtra(context) : method.extra?.(wallets);
    if (!kinds.has(scheme)) kinds.set(scheme, { scheme, x402Versions, extra });
    for (const extension of assets.flatMap(method.extensions)) extensions.add(extension);
  }
  return { kinds: [...kinds.values()], extensions: [...extensions], signers };
}

export function createEvmChain(options: ChainOptions<EvmNetwork>): Chain {
  const { network, wallets, treasury, log } = options;
  const rpc = createRpc(options, identifyBy(network), ["eth_blockNumber", []]);
  const addresses = [...wallets, treasury].flatMap((holder) => holder?.address ?? []);
  const gas = createGasCheck({ network, rpc, log });
  const deployed = new Set<Hex>();
  const simulator = createSimulator(rpc, network, addresses, gas.schedule);
  const context: Context = {
    network,
    wallets,
    treasury,
    channelAuthorizer: options.channelAuthorizer,
    signing: options.signing,
    channels: createChannelReader(rpc, network),
    log,
    rpc,
    book: options.book as Book<Signed, Detail>,
    simulator,
    nonceChecks: createNonceChecks(simulator.balances),
    fees: createFees(rpc, network),
    gas,
    rollupFees: createRollupFees({ network, rpc, deployed }, gas.schedule),
    deployed,
  };
  const finalize = createFinalizer({ ...context, rpc: rpc.background() });
  const syncSender = createSyncSender(context, options.rpcTimeoutMs);
  let capabilities = capabilitiesOf(context);
  let checked = false;

  return {
    network,
    treasury: treasury && createTreasury(context, treasury.address),
    withdrawals: createWithdrawals(context),
    async probe() {
      try {
        if (!checked) {
          await checkAtStartup(context);
          checked = true;
          capabilities = capabilitiesOf(context);
        }
        await context.simulator.readWallets();
        await gas.probe();
      } catch (error) {
        throw error instanceof SetupError ? error : rpcFault(network, error);
      }
    },
    wallets: () => walletStates(context),
    feePerPayment: () => feePerPayment(context),
    capabilities: () => capabilities,
    display: checksummed,
    draft: (order) => draft(context, order),
    read: (request, codes, sellerId) => read(context, request, codes, sellerId),
    recount: (payment, open) => recount(context, payment, open),
    send: createSender(context, syncSender),
    follow: createFollower(context, finalize, syncSender.isAwaited),
    finalize,
    close: rpc.close,
  };
}
