import { getAssociatedTokenAddressSync } from "@solana/spl-token";
import { Connection, Keypair, PublicKey } from "@solana/web3.js";
import bs58 from "bs58";
import { type Address, createPublicClient, erc20Abi, formatUnits, http } from "viem";
import { privateKeyToAddress } from "viem/accounts";
import { type DevFile, EVM, SOLANA } from "./dev-file.js";

export function usdcOnEvm({ networks: { [EVM]: evm } }: DevFile, owner: Address): Promise<bigint> {
  const client = createPublicClient({ transport: http(evm.rpcUrl) });
  return client.readContract({ address: evm.asset, abi: erc20Abi, functionName: "balanceOf", args: [owner] });
}

/** Prints the USDC of dev's buyers and sellers, as the chains report it. */
export async function printBalances(title: string, dev: DevFile): Promise<void> {
  const { [EVM]: evm, [SOLANA]: solana } = dev.networks;

  const onEvm = (owner: Address): Promise<bigint> => usdcOnEvm(dev, owner);

  const connection = new Connection(solana.rpcUrl, "confirmed");
  const onSolana = async (owner: PublicKey): Promise<bigint> => {
    const account = getAssociatedTokenAddressSync(new PublicKey(solana.asset), owner);
    return BigInt((await connection.getTokenAccountBalance(account)).value.amount);
  };
  const solanaBuyer = Keypair.fromSecretKey(bs58.decode(solana.buyerPrivateKey)).publicKey;

  const row = (name: string, buyer: bigint, seller: bigint): string =>
    `  ${name.padEnd(8)}buyer ${formatUnits(buyer, 6).padEnd(10)}seller ${formatUnits(seller, 6)}`;
  console.log(`\n${title}`);
  console.log(row("EVM", await onEvm(privateKeyToAddress(evm.buyerPrivateKey)), await onEvm(evm.payTo)));
  console.log(row("Solana", await onSolana(solanaBuyer), await onSolana(new PublicKey(solana.payTo))), "\n");
}
