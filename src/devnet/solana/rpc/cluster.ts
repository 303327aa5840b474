import { z } from "zod";
import type { Chain } from "../chain/chain.js";
import { type Runtime, SLOTS_PER_EPOCH } from "../chain/runtime.js";
import {
  address,
  atCommitment,
  blockFor,
  count,
  lifetimeOf,
  type Methods,
  method,
  VERSION,
  withContext,
} from "./method.js";

const DEVNET_GENESIS_HASH = "EtWTRABZaYq6iMfeYKouRu166VU2xqa1wcaWoxPkrZBG";
const MAX_ACCOUNT_BYTES = 10 * 1024 * 1024;

export function clusterMethods(chain: Chain, runtime: Runtime): Methods {
  return {
    getGenesisHash: () => DEVNET_GENESIS_HASH,
    getFirstAvailableBlock: () => runtime.firstSlot,
    getHealth: () => "ok",
    getVersion: () => ({ "solana-core": VERSION, "feature-set": 0 }),
    getSlot: method([], atCommitment, (config) => blockFor(chain, config).slot),
    getBlockHeight: method([], atCommitment, (config) => blockFor(chain, config).height),
    getEpochInfo: method([], atCommitment, (config) => {
      const { slot, height } = blockFor(chain, config);
      return {
        absoluteSlot: slot,
        blockHeight: height,
        epoch: Math.floor(slot / SLOTS_PER_EPOCH),
        slotIndex: slot % SLOTS_PER_EPOCH,
        slotsInEpoch: SLOTS_PER_EPOCH,
      };
    }),
    getLatestBlockhash: method([], atCommitment, (config) => {
      const block = blockFor(chain, config);
      return withContext(block, lifetimeOf(block));
    }),
    isBlockhashValid: method([address], atCommitment, (config, blockhash) => {
      const block = blockFor(chain, config);
      return withContext(block, chain.blocks.live(blockhash, block) !== undefined);
    }),
    getMinimumBalanceForRentExemption: method([count.max(MAX_ACCOUNT_BYTES)], atCommitment, (_, space) =>
      Number(runtime.rentExemption(space)),
    ),
    // Blocks are never full, so the least that gets a transaction in is always nothing.
    getRecentPrioritizationFees: method([z.array(address).max(128).nullish()], z.object({}), () =>
      chain.blocks
        .ancestors()
        .slice(0, 150)
        .reverse()
        .map(({ slot }) => ({ slot, prioritizationFee: 0 })),
    ),
  };
}
