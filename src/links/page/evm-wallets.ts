// Finds EVM wallets by EIP-6963, and speaks EIP-1193 to them.
import { createStore } from "mipd";
import type { TypedDraft } from "../../protocol/draft.js";
import { toHex, utf8 } from "./encoding.js";
import type { Account, Wallet } from "./wallet.js";
import type { Option } from "./wire.js";

interface Provider {
  request(call: { method: string; params?: unknown[] }): Promise<unknown>;
}

const chainIdOf = ({ network }: Option): number => Number(network.split(":")[1]);

function accountOf(provider: Provider, address: string): Account {
  async function sign({ typedData, fields }: TypedDraft): Promise<object> {
    const params = [address, JSON.stringify(typedData)];
    return { ...fields, signature: await provider.request({ method: "eth_signTypedData_v4", params }) };
  }

  return {
    address,
    async sign(draft) {
      if (draft.kind !== "evm") throw new TypeError("This is not an EVM payment.");
      const extensions = draft.permit && { eip2612GasSponsoring: { info: await sign(draft.permit) } };
      return { payload: await sign(draft.payment), extensions };
    },
    signMessage: async (message) =>
      String(await provider.request({ method: "personal_sign", params: [toHex(utf8(message)), address] })),
  };
}

function walletOf(provider: Provider, info: { uuid: string; name: string; icon?: string }): Wallet {
  return {
    id: info.uuid,
    name: info.name,
    icon: info.icon,
    family: "evm",
    async connect() {
      const [address] = (await provider.request({ method: "eth_requestAccounts" })) as string[];
      return address ? accountOf(provider, address) : undefined;
    },
    isOn: async (option) => Number(await provider.request({ method: "eth_chainId" })) === chainIdOf(option),
    async switchTo(option) {
      const params = [{ chainId: `0x${chainIdOf(option).toString(16)}` }];
      await provider.request({ method: "wallet_switchEthereumChain", params });
    },
  };
}

/** Gives a function that lists the wallets found so far. */
export function findEvmWallets(onChange: () => void): () => Wallet[] {
  const store = createStore();
  store.subscribe(onChange);
  return () => {
    const announced = store.getProviders().map(({ provider, info }) => walletOf(provider as Provider, info));
    // The browsers of some wallet apps announce nothing.
    const { ethereum } = window as { ethereum?: Provider };
    if (announced.length > 0 || !ethereum?.request) return announced;
    return [walletOf(ethereum, { uuid: "injected", name: "Browser wallet" })];
  };
}
