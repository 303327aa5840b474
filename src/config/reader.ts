// Reads one setting from the environment, under its name, its alias or its `_FILE` form.
import { SetupError } from "../protocol/errors.js";
import type { Problems } from "./problems.js";
import { NETWORK_SETTINGS, SETTINGS, type Setting } from "./settings.js";
import { readTextFile } from "./text-file.js";
import { unquote } from "./values.js";

export type Environment = Record<string, string | undefined>;

type Settings = typeof SETTINGS;
type NetworkSettings = typeof NETWORK_SETTINGS;

/** Gives `undefined` for a setting that is unset, and for a bad one, whose problem it records. */
export interface Reader {
  get<K extends keyof Settings>(name: K): ReturnType<Settings[K]["parse"]> | undefined;
  forNetwork<K extends keyof NetworkSettings>(
    prefix: K,
    networkNames: string[],
  ): ReturnType<NetworkSettings[K]["parse"]> | undefined;
  /** Whether it has a value under any of its names, good or bad. */
  isSet(name: keyof Settings): boolean;
  /** The variables that have a value. */
  variables: string[];
}

function withFileForms(names: string[], setting: Setting<unknown>): string[] {
  return setting.secret ? names.flatMap((name) => [name, `${name}_FILE`]) : names;
}

export function variablesOf(name: keyof Settings): string[] {
  const setting: Setting<unknown> = SETTINGS[name];
  return withFileForms(setting.alias ? [name, setting.alias] : [name], setting);
}

/** Every variable that sets `prefix` for the network with these names, the usual one first. */
export function networkVariables(prefix: keyof NetworkSettings, networkNames: string[]): string[] {
  const names = networkNames.map((name) => `${prefix}_${name.toUpperCase().replaceAll("-", "_")}`);
  return withFileForms(names, NETWORK_SETTINGS[prefix]);
}

function readSecretFile(path: string): string {
  const text = unquote(readTextFile(path, "names a file that"));
  if (text === "") throw new SetupError("names an empty file; put the value in it");
  return text;
}

export function createReader(env: Environment, problems: Problems): Reader {
  const textOf = (variable: string): string => unquote(env[variable] ?? "");

  function read<T>(variables: string[], setting: Setting<unknown>): T | undefined {
    const [variable, ...others] = variables.filter(textOf);
    if (variable === undefined) return undefined;
    const text = textOf(variable);
    const conflicting = others.find((other) => textOf(other) !== text);
    if (conflicting) problems.add(variable, `${conflicting} is set too; keep only one of them`);
    const inFile = setting.secret && variable.endsWith("_FILE");
    return problems.attempt(variable, () => setting.parse(inFile ? readSecretFile(text) : text) as T);
  }

  return {
    get: (name) => read(variablesOf(name), SETTINGS[name]),
    forNetwork: (prefix, names) => read(networkVariables(prefix, names), NETWORK_SETTINGS[prefix]),
    isSet: (name) => variablesOf(name).some(textOf),
    variables: Object.keys(env).filter(textOf),
  };
}
