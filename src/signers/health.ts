// Signs with the node's keys, and tracks which of their signers work: in this process, and in the other workers.
import { hash } from "node:crypto";
import type { Config } from "../config/config.js";
import { Unavailable } from "../protocol/errors.js";
import type { Network } from "../protocol/network.js";
import { type Signer, SignerError } from "../protocol/signer.js";
import type { SignerReport, Signing } from "../protocol/signing.js";
import type { Logger } from "../telemetry/logger.js";

export interface SignerHealth extends Signing {
  /** Has each remote signer that is due for it sign a test message. Never rejects. */
  probe(): Promise<void>;
  /** The keys that this process signs with on a network. */
  addresses(network: Network): string[];
  /** This process holds the signer, and it passed its last probe. */
  isUp(address: string): boolean;
  /** What the other replicas should know of this process's signers: whether each works, by address. */
  ownReports(): Map<string, boolean>;
  noteReports(reports: SignerReport[]): void;
  /** This process can sign with the key, and another worker cannot. */
  mustCover(address: string): boolean;
}

interface Held {
  signer: Signer;
  /** A failed signature only makes it `doubted`, so that one throttled call refuses no payment. A probe then decides. */
  status: "working" | "doubted" | "failing";
  /** When it last signed, or failed a probe. Zero if a probe is due at once. */
  checkedAt: number;
  isProbing: boolean;
}

/** Providers charge for each signature, so an idle signer that works is asked seldom. */
const PROBE_MS = { working: 20_000, failing: 1000 };
/** No transaction or typed data has this Keccak hash, and it is too short to be a Solana message. */
const PROBE_PAYLOAD = hash("sha256", "tollkeeper signer probe", "buffer");

/** Starts no timer: `node/signers.ts` drives the probes and the reports. */
export function createSignerHealth(
  { wallets, treasuries, channelAuthorizer }: Pick<Config, "wallets" | "treasuries" | "channelAuthorizer">,
  log: Logger,
): SignerHealth {
  const held = new Map<string, Held>();
  for (const holder of [...wallets.evm, ...wallets.solana, ...Object.values(treasuries), channelAuthorizer]) {
    const signer = holder?.signer;
    if (signer) held.set(signer.address, { signer, status: "working", checkedAt: 0, isProbing: false });
  }
  let others = new Map<string, SignerReport>();

  const canSign = (address: string): boolean => held.get(address)?.status === "working";
  const isUp = (address: string): boolean => (held.get(address)?.status ?? "failing") !== "failing";
  const failsElsewhere = (address: string): boolean => others.get(address)?.fails ?? false;

  /** Another worker's failure is probably ours too, and the wallet stays in use until we have reported it. */
  function isDue({ signer, status, checkedAt, isProbing }: Held): boolean {
    if (!signer.remote || isProbing) return false;
    const fails = status === "failing" || failsElsewhere(signer.address);
    return status === "doubted" || Date.now() - checkedAt >= PROBE_MS[fails ? "failing" : "working"];
  }

  function noteFailing(own: Held, err: unknown): void {
    log.error({ err, wallet: own.signer.address }, "signer is failing");
    own.status = "failing";
    // The other keys are probably kept in the same place, so their probes are due too.
    for (const other of held.values()) other.checkedAt = 0;
  }

  async function probe(own: Held): Promise<void> {
    const wallet = own.signer.address;
    // With no other sign of trouble, a failed probe counts for no more than a failed signature.
    const isRoutine = own.status === "working" && own.checkedAt > 0 && !failsElsewhere(wallet);
    own.isProbing = true;
    try {
      await own.signer.sign(PROBE_PAYLOAD);
      if (own.status === "failing") log.info({ wallet }, "signer is back");
      own.status = "working";
    } catch (err) {
      if (isRoutine) own.status = "doubted";
      else if (own.status !== "failing") noteFailing(own, err);
    }
    own.checkedAt = Date.now();
    own.isProbing = false;
  }

  return {
    async sign(address, payload) {
      const own = held.get(address);
      if (!own)
        throw new Error(`Wallet ${address} has work under way, but its key is gone. Put it back, retired.`);
      try {
        const signature = await own.signer.sign(payload);
        if (own.status === "working") own.checkedAt = Date.now();
        return signature;
      } catch (err) {
        if (!(err instanceof SignerError)) throw err;
        if (own.status === "working") {
          log.warn({ err, wallet: address }, "signature failed");
          own.status = "doubted";
        }
        throw new Unavailable("wallet_unavailable", "This node's signer is failing. Retry shortly.");
      }
    },
    isRemote: (address) => held.get(address)?.signer.remote ?? false,
    canSign,
    isDown: (address) =>
      !isUp(address) && !others.get(address)?.works && (held.has(address) || failsElsewhere(address)),
    addresses: ({ id, family }) =>
      [...wallets[family], treasuries[id], family === "evm" ? channelAuthorizer : undefined].flatMap(
        (holder) => holder?.signer?.address ?? [],
      ),
    isUp,
    probe: async () => void (await Promise.all([...held.values()].filter(isDue).map(probe))),
    // A local key cannot fail, so it is reported only against a worker that has the same key in a failing signer.
    ownReports: () =>
      new Map(
        [...held]
          .filter(([address, { signer }]) => signer.remote || failsElsewhere(address))
          .map(([address, { status }]) => [address, status !== "failing"]),
      ),
    noteReports(reports) {
      others = new Map(reports.map((report) => [report.address, report]));
    },
    mustCover: (address) => canSign(address) && failsElsewhere(address),
  };
}
