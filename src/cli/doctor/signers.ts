// Has each remote key sign, as a node of this role would.
import type { Config } from "../../config/config.js";
import { createProblems } from "../../config/problems.js";
import { checksummed } from "../../evm/crypto.js";
import { addressAdvice, type Contact, contactKeys, keysNeeded } from "../../signers/contact.js";
import { type Finding, fail, ok, warn } from "./finding.js";

/** Enough for a second try, since the first also pays for credentials or a login. */
const RETRY_MS = 3200;

function findingsOf({ key, address = "", error }: Contact): Finding[] {
  const unset = `To do without it at the start, ${addressAdvice(key)}.`;
  if (error) return [fail(key.signs ? error.message : `${error.message} ${unset}`)];
  const shown = key.family === "evm" ? checksummed(address) : address;
  const found = ok(key.signs ? `${key.name} signs for ${shown}.` : `${key.name} has the address ${shown}.`);
  if (key.addressIsSet) return [found];
  return [found, warn(`The node cannot start while ${key.name} is away. ${unset}`)];
}

/** Also gives the configuration with the signers' wallets, for the checks that follow. */
export async function checkSigners(
  given: Config,
  knownFlaws: string[],
): Promise<{ findings: Finding[]; config: Config }> {
  const { remote, ...config } = given;
  if (!remote) return { findings: [], config };
  const problems = createProblems();
  const { contacts, keys, close } = await contactKeys(remote, keysNeeded(given), problems, () => RETRY_MS);
  await close();
  const flaws = problems.list().filter((flaw) => !knownFlaws.includes(flaw));
  return { findings: [...contacts.flatMap(findingsOf), ...flaws.map(fail)], config: { ...config, ...keys } };
}
