#!/usr/bin/env node
import { SetupError } from "../protocol/errors.js";
import { createProgram } from "./program.js";

try {
  await createProgram().parseAsync();
} catch (error) {
  const { scrub } = await import("../telemetry/logger.js");
  console.error(error instanceof SetupError ? error.message : scrub(String(error)));
  process.exit(1);
}
