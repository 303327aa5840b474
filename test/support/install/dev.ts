import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Keypair } from "@solana/web3.js";
import bs58 from "bs58";
import { privateKeyToAddress } from "viem/accounts";
import { ed25519Key } from "../../../src/signers/local.js";
import { viewEvm } from "../evm/chain.js";
import { EVM_NETWORK, signEvmPayment } from "../evm/payment.js";
import { createHttpClient, type Json } from "../http.js";
import { CLI } from "../node.js";
import { type Env, startProcess, type TestProcess } from "../process.js";
import { viewSolana } from "../solana/chain.js";
import { SOLANA_NETWORK, signSolanaPayment, USDC } from "../solana/payment.js";

export interface DevOptions {
  args?: string[];
  env?: Env;
}

export type TestDev = Awaited<ReturnType<typeof attachDev>>;

/** A working folder in which to run `tollkeeper dev`, any number of times. `close` ends all of it. */
export async function createDevFolder(cli = CLI) {
  const dir = await mkdtemp(join(tmpdir(), "tollkeeper-test-"));
  const dataDir = join(dir, ".tollkeeper");
  const children: TestProcess[] = [];

  function spawn({ args = [], env }: DevOptions = {}) {
    const child = startProcess(process.execPath, [cli, "dev", ...args], {
      cwd: dir,
      env: { PORT: "0", ...env },
    });
    children.push(child);
    return child;
  }

  return {
    dir,
    dataDir,
    spawn,
    start: (options?: DevOptions) => attachDev(spawn(options), dataDir),
    async close() {
      await Promise.all(children.map((child) => child.stop()));
      await rm(dir, { recursive: true, force: true });
    },
  };
}

export async function attachDev(child: TestProcess, dataDir: string) {
  await child.until("dev to be ready", () => child.stdout().includes("tollkeeper is ready"));
  const file: Json = JSON.parse(await readFile(join(dataDir, "dev.json"), "utf8"));
  const http = createHttpClient(file.facilitatorUrl);
  const { [EVM_NETWORK]: evm, [SOLANA_NETWORK]: solana } = file.networks;
  const token = { ...USDC, mint: solana.asset };

  async function signOnSolana() {
    const keypair = Keypair.fromSecretKey(bs58.decode(solana.buyerPrivateKey));
    const key = ed25519Key(keypair.secretKey.subarray(0, 32));
    const buyer = { address: keypair.publicKey.toBase58(), privateKey: solana.buyerPrivateKey, key };
    const { kinds } = (await http.get("/supported")).body;
    const { feePayer } = kinds.find((kind: Json) => kind.network === SOLANA_NETWORK).extra;
    const blockhash = await viewSolana(solana.rpcUrl).blockhash();
    return signSolanaPayment(buyer, { feePayer, blockhash, token, payTo: solana.payTo });
  }

  return {
    ...child,
    ...http,
    file,
    evm,
    solana,
    /** Settles one cent from dev's buyer to its seller on each chain, and gives the two answers. */
    async payOnBoth() {
      const buyer = { address: privateKeyToAddress(evm.buyerPrivateKey), privateKey: evm.buyerPrivateKey };
      const payments = [signEvmPayment(buyer, { payTo: evm.payTo }), await signOnSolana()];
      return Promise.all(payments.map(async ({ body }) => (await http.post("/settle", body)).body));
    },
    /** The seller's balances on chain: EVM, then Solana. */
    earnings: () =>
      Promise.all([
        viewEvm(evm.rpcUrl).balanceOf(evm.payTo),
        viewSolana(solana.rpcUrl).balanceOf(solana.payTo, token),
      ]),
  };
}
