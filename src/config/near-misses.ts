// Finds the variables that look like one of our settings, and that nothing reads.
import type { Network } from "../protocol/network.js";
import { cheapest, editDistance, meantNetwork, wordsOf } from "../protocol/spelling.js";
import { loadCatalogue, networksOf } from "./chain-files.js";
import { createProblems } from "./problems.js";
import { createReader, type Environment, networkVariables, variablesOf } from "./reader.js";
import { namesOf, selectNetworks } from "./select-networks.js";
import { NETWORK_SETTINGS, SETTINGS } from "./settings.js";

type Name = keyof typeof SETTINGS;
type Prefix = keyof typeof NETWORK_SETTINGS;
export type SettingName = Name | Prefix;

interface NearMiss {
  variable: string;
  /** The setting that was meant. */
  setting: SettingName;
  /** Holds names only, never a value. */
  message: string;
}

interface Networks {
  served: Network[];
  known: Network[];
}

const NAMES = Object.keys(SETTINGS) as Name[];
const PREFIXES = Object.keys(NETWORK_SETTINGS) as Prefix[];
const FAR = Number.POSITIVE_INFINITY;
const MAX_EDITS = 2;
const MAX_VARIABLE_LENGTH = 80;
/** x402's own examples say SVM. */
const SYNONYMS = new Map([
  ["svm", "solana"],
  ["sol", "solana"],
]);
/** The last words that people leave out of a name. */
const UNIT = /^(ms|gwei)$/;

const FORMS = NAMES.flatMap((setting) =>
  variablesOf(setting).map((name) => ({ setting, name, words: wordsOf(name) })),
);

const editsWithin = (most: number, typed: string, word: string): number => {
  const edits = Math.abs(typed.length - word.length) > most ? FAR : editDistance(typed, word);
  return edits <= most ? edits : FAR;
};

/** With a new first letter, a word is often another word: GRPC beside RPC, and MATCHING beside BATCHING. */
const startsAlike = (typed: string, word: string): boolean => typed[0] === word[0] || typed[0] === word[1];

function wordDistance(typed: string, word: string): number {
  if (SYNONYMS.get(typed) === word) return 1;
  if (word.length <= 4 && !startsAlike(typed, word)) return FAR;
  const isOtherEnding =
    Math.min(typed.length, word.length) >= 5 && (typed.startsWith(word) || word.startsWith(typed));
  return editsWithin(word.length >= 8 || isOtherEnding ? 2 : 1, typed, word);
}

/** Takes each of `words` out of `typed`, wherever it stands. Gives the edits needed, and what is left. */
function takeWords(typed: string[], words: string[]): { edits: number; rest: string[] } {
  const rest = [...typed];
  let edits = 0;
  for (const word of words) {
    const match = cheapest(rest, (each) => wordDistance(each, word));
    if (match) rest.splice(rest.indexOf(match), 1);
    if (match) edits += wordDistance(match, word);
    else edits += UNIT.test(word) ? 1 : FAR;
  }
  return { edits, rest };
}

/** One letter turns a name of one word into a common variable: PORT into SORT or PORT0, and LINKS into LINES. */
function oneWordDistance(typed: string, word: string): number {
  if (!startsAlike(typed, word)) return FAR;
  if (word.length > 5) return wordDistance(typed, word);
  const hasOwnLetters = [...typed.replace(`${word}s`, word)].every((letter) => word.includes(letter));
  return hasOwnLetters ? editsWithin(1, typed, word) : FAR;
}

function nameDistance(typed: string[], words: string[]): number {
  const [joined, wanted] = [typed.join(""), words.join("")];
  if (joined === wanted) return 0;
  if (words.length === 1) return oneWordDistance(joined, wanted);
  const { edits, rest } = takeWords(typed, words);
  if (rest.length === 0 && edits <= MAX_EDITS) return edits;
  // An underscore too many or too few, beside one slip.
  return typed.length !== words.length && startsAlike(joined, wanted)
    ? 1 + editsWithin(1, joined, wanted)
    : FAR;
}

function nearSetting(variable: string, words: string[]): NearMiss | undefined {
  const near = cheapest(FORMS, (form) => nameDistance(words, form.words));
  if (near) return { variable, setting: near.setting, message: ignored(variable, near.name) };
  // Other tools have a HOST_FILE or a PORT_FILE.
  const setting = NAMES.find((name) => name.length > 5 && variable === `${name}_FILE`);
  return (
    setting && {
      variable,
      setting,
      message: `${ignored(variable, setting)} Only secrets are read from files.`,
    }
  );
}

const ignored = (variable: string, meant: string): string => `${variable} is ignored. Did you mean ${meant}?`;

/** The ways to read `words` as this prefix and a network's name, with the name of the network as typed. */
function readingsOf(words: string[], prefix: Prefix): { edits: number; network: string }[] {
  const parts = wordsOf(prefix);
  const [joined, start] = [words.join(""), parts.join("")];
  const spellings = [parts, [start], ...(prefix === "RPC_URL" ? [["rpc"]] : [])];
  const readings = spellings
    .map((spelling) => takeWords(words, spelling))
    .map(({ edits, rest }, index) => ({ edits: edits + Math.sign(index), network: rest.join("-") }));
  // Underscores in the wrong places.
  if (joined.startsWith(start)) readings.push({ edits: 1, network: joined.slice(start.length) });
  return readings.filter(({ edits }) => edits <= MAX_EDITS);
}

function nearNetworkSetting(
  variable: string,
  typed: string[],
  { served, known }: Networks,
): NearMiss | undefined {
  const words = typed.filter((word) => word !== "file");
  const readings = PREFIXES.flatMap((setting) =>
    readingsOf(words, setting).map(({ edits, network: name }) => {
      const exact = known.find((network) => namesOf(network).includes(name));
      return { setting, edits, network: exact ?? meantNetwork(name, served) ?? meantNetwork(name, known) };
    }),
  );
  const near = cheapest(readings, ({ edits, network }) => (network ? edits : FAR));
  const setting =
    near?.setting ?? PREFIXES.find((prefix) => `${variable}_`.toUpperCase().startsWith(`${prefix}_`));
  if (!setting) return undefined;
  const inFile = words.length < typed.length;
  const variableFor = ({ name }: Network): string =>
    networkVariables(setting, [name]).at(inFile ? -1 : 0) as string;
  const result = (message: string): NearMiss => ({ variable, setting, message });

  const network = near?.network;
  if (!network) {
    const choices = served.map(variableFor).join(" or ") || `${setting}_<NETWORK>`;
    return result(`${variable} is ignored, since it names no known network. Did you mean ${choices}?`);
  }
  const isExact = networkVariables(setting, namesOf(network)).includes(variable);
  // Without NETWORKS, nothing tells which networks are in use.
  if (served.length === 0 || served.some(({ name }) => name === network.name))
    return isExact ? undefined : result(ignored(variable, variableFor(network)));
  const sibling = served.find(({ name }) => wordsOf(name)[0] === wordsOf(network.name)[0]);
  const meant = sibling ?? (isExact ? undefined : network);
  const question = meant ? ` Did you mean ${variableFor(meant)}?` : "";
  return result(`${variable} is ignored, and ${network.name} is not in NETWORKS.${question}`);
}

/** Empty variables are left alone, since they change nothing under either name. */
export function findNearMisses(env: Environment): NearMiss[] {
  // Whoever loads the settings reports their problems.
  const problems = createProblems();
  const read = createReader(env, problems);
  const known = networksOf(loadCatalogue(read.get("CHAINS_DIR"), problems));
  const networks = { known, served: selectNetworks(read, problems) };
  const servedNames = networks.served.flatMap(namesOf);
  const ours = new Set([
    ...NAMES.flatMap(variablesOf),
    ...PREFIXES.flatMap((prefix) => networkVariables(prefix, servedNames)),
  ]);

  return read.variables.flatMap((variable) => {
    // Kubernetes sets <SERVICE>_PORT to a tcp:// URL, also for a service named tollkeeper.
    const isServiceLink = variable.endsWith("_PORT") && env[variable]?.startsWith("tcp://");
    if (ours.has(variable) || isServiceLink || variable.length > MAX_VARIABLE_LENGTH) return [];
    const words = wordsOf(variable.replace(/^tollkeeper_/i, ""));
    return nearSetting(variable, words) ?? nearNetworkSetting(variable, words, networks) ?? [];
  });
}
