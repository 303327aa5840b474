import type { Consensus } from "./chain/blocks.js";
import { createChain } from "./chain/chain.js";
import { createFaucet } from "./chain/faucet.js";
import { type Account, loadRuntime } from "./chain/runtime.js";
import { accountMethods } from "./rpc/accounts.js";
import { clusterMethods } from "./rpc/cluster.js";
import { historyMethods } from "./rpc/history.js";
import { serve } from "./rpc/server.js";
import { transactionMethods } from "./rpc/transactions.js";
import { DEVNET_USDC, usdcMint } from "./usdc.js";

export { provisionSolana } from "./provision.js";

interface SolanaDevnet {
  /** HTTP only. There are no subscriptions, so clients confirm by polling. */
  rpcUrl: string;
  /** Produces blocks at once, paused or not. One lands what was sent, a second confirms it. */
  advance(slots: number): void;
  pause(): void;
  resume(): void;
  /** Undoes the processed but unconfirmed transactions, as a lost fork does. Returns their signatures. */
  rollBack(): string[];
  /** Takes effect at every commitment. Rent-exempt unless `lamports` is given; zero deletes the account. */
  setAccount(address: string, account: Pick<Account, "owner"> & Partial<Account>): void;
  addProgram(address: string, elf: Uint8Array): void;
  close(): Promise<void>;
}

/** Starts an in-memory chain that answers as Solana devnet on loopback, by default on a free port. */
export async function startSolanaDevnet({
  slotMs = 400,
  consensus = "tower",
  port = 0,
}: {
  slotMs?: number;
  consensus?: Consensus;
  port?: number;
} = {}): Promise<SolanaDevnet> {
  const runtime = await loadRuntime();
  const chain = createChain(runtime, consensus);

  const setAccount: SolanaDevnet["setAccount"] = (address, account) => {
    const { owner, data = Buffer.alloc(0), executable = false } = account;
    const lamports = account.lamports ?? runtime.rentExemption(data.length);
    chain.state.overwrite(address, { owner, data, executable, lamports });
  };
  setAccount(DEVNET_USDC, usdcMint());

  const server = await serve(
    {
      ...clusterMethods(chain, runtime),
      ...accountMethods(chain),
      ...transactionMethods(chain, createFaucet(chain)),
      ...historyMethods(chain),
    },
    port,
  );

  let timer: NodeJS.Timeout | undefined;
  function pause(): void {
    clearInterval(timer);
  }
  function resume(): void {
    pause();
    timer = setInterval(() => chain.advance(1), slotMs);
  }
  resume();

  return {
    rpcUrl: server.url,
    advance: chain.advance,
    pause,
    resume,
    rollBack: chain.rollBack,
    setAccount,
    addProgram: runtime.addProgram,
    close(): Promise<void> {
      pause();
      return server.close();
    },
  };
}
