// Runs in the page before its own scripts, as a wallet extension does. `askWallet` reaches the keys in wallets.ts.
// The EVM side follows EIP-6963 and EIP-1193, and the Solana side Wallet Standard's reference wallet.
globalThis.injectWallet = ({ name, family, icon, chains, announces }) => {
  async function ask(method, params = []) {
    const { result, error } = await globalThis.askWallet(name, method, params);
    if (error) throw Object.assign(new Error(error.message), error);
    return result;
  }

  if (family === "evm") {
    const provider = { request: ({ method, params }) => ask(method, params), on() {}, removeListener() {} };
    const info = { uuid: `${name}-${Math.random()}`, name, icon, rdns: "example.wallet" };
    const detail = Object.freeze({ info, provider });
    const announce = () => dispatchEvent(new CustomEvent("eip6963:announceProvider", { detail }));
    globalThis.ethereum = provider;
    if (!announces) return;
    addEventListener("eip6963:requestProvider", announce);
    announce();
    return;
  }

  let accounts = [];
  async function sign(method, { account, chain }, bytes) {
    if (!accounts.includes(account)) throw new Error("The account is not one of this wallet's objects.");
    if (chain && !chains.includes(chain)) throw new Error(`Unknown chain ${chain}.`);
    if (!(bytes instanceof Uint8Array)) throw new Error("Bytes are expected.");
    return Uint8Array.from(await ask(method, [[...bytes]]));
  }
  const signTransaction = async (input) => ({
    signedTransaction: await sign("signTransaction", input, input.transaction),
  });
  const signMessage = async (input) => ({
    signedMessage: input.message,
    signature: await sign("signMessage", input, input.message),
  });
  const features = {
    "standard:connect": {
      version: "1.0.0",
      async connect() {
        const { address, publicKey } = await ask("connect");
        accounts = [
          { address, publicKey: Uint8Array.from(publicKey), chains, features: Object.keys(features) },
        ];
        return { accounts };
      },
    },
    "standard:events": { version: "1.0.0", on: () => () => {} },
    "solana:signTransaction": {
      version: "1.0.0",
      supportedTransactionVersions: ["legacy", 0],
      signTransaction: (...inputs) => Promise.all(inputs.map(signTransaction)),
    },
    "solana:signMessage": {
      version: "1.0.0",
      signMessage: (...inputs) => Promise.all(inputs.map(signMessage)),
    },
  };
  const wallet = {
    version: "1.0.0",
    name,
    icon,
    chains,
    features,
    get accounts() {
      return accounts;
    },
  };
  const callback = ({ register }) => register(wallet);
  dispatchEvent(new CustomEvent("wallet-standard:register-wallet", { detail: callback }));
  addEventListener("wallet-standard:app-ready", ({ detail }) => callback(detail));
};
