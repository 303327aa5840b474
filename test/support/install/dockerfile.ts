import assert from "node:assert/strict";
import { cp, mkdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { type Env, runProcess } from "../process.js";

const ROOT = fileURLToPath(new URL("../../..", import.meta.url));
const WORKDIR = "/app";

export interface Image {
  /** Stands for /app. */
  dir: string;
  env: Env;
  /** The rest of the line, by instruction, for those that say how to run it. */
  config: Record<string, string>;
}

/** Carries out the Dockerfile on this machine, with a folder for each stage. An instruction it does not know fails. */
export async function buildImage(folder: string, args: Env = {}): Promise<Image> {
  const read = async (name: string) =>
    (await readFile(join(ROOT, name), "utf8"))
      .replaceAll("\\\n", "")
      .split("\n")
      .filter((line) => /^[^#]/.test(line));
  const [everything, ...exceptions] = await read(".dockerignore");
  assert.equal(everything, "*");
  const stages = new Map<string, string>();
  let image: Image;
  let buildArgs: Env;

  for (const line of await read("Dockerfile")) {
    const [instruction, ...words] = line.split(/\s+/);
    const rest = line.slice(instruction.length).trim();
    const pairs = words.map((word) => word.split("="));
    if (instruction === "FROM") {
      const [parent, , name = "final"] = words;
      image = { dir: join(folder, name), env: {}, config: {} };
      buildArgs = {};
      await mkdir(image.dir, { recursive: true });
      if (stages.has(parent)) await cp(stages.get(parent), image.dir, { recursive: true });
      stages.set(name, image.dir);
    } else if (instruction === "WORKDIR") {
      assert.equal(rest, WORKDIR);
    } else if (instruction === "ARG") {
      for (const [name, value] of pairs) buildArgs[name] = args[name] ?? value;
    } else if (instruction === "ENV") {
      for (const [name, value] of pairs)
        image.env[name] = value.replace(WORKDIR, image.dir).replace("$PATH", process.env.PATH);
    } else if (instruction === "COPY") {
      const stage = stages.get(pairs.find(([flag]) => flag === "--from")?.[1]);
      const sources = words.filter((word) => !word.startsWith("--"));
      const target = sources.pop();
      if (target.endsWith("/")) await mkdir(join(image.dir, target), { recursive: true });
      for (const source of sources) {
        assert.ok(stage || exceptions.includes(`!${source}`), `.dockerignore hides ${source}`);
        const from = stage ? source.replace(WORKDIR, stage) : join(ROOT, source);
        const copy = await runProcess("cp", ["-R", from, target], { cwd: image.dir });
        assert.equal(copy.code, 0, copy.output);
      }
    } else if (instruction === "RUN") {
      // The user's npm settings apply, but not an outer `npm run`'s project or its tools.
      const PATH = process.env.PATH.split(":")
        .filter((path) => !path.endsWith("node_modules/.bin"))
        .join(":");
      const env = {
        ...process.env,
        PATH,
        npm_config_local_prefix: undefined,
        npm_config_prefer_offline: "true",
        ...buildArgs,
      };
      const { code, output } = await runProcess("sh", ["-c", rest], { cwd: image.dir, env });
      assert.equal(code, 0, `${rest}\n${output}`);
    } else {
      assert.match(instruction, /^(USER|EXPOSE|HEALTHCHECK|ENTRYPOINT|CMD)$/);
      image.config[instruction] = rest;
    }
  }
  return image;
}
