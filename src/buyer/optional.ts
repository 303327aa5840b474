import { SetupError } from "../protocol/errors.js";

/**
 * Loads an optional package. The caller declares the part of it that it uses, because the build must also pass
 * where the package and its types are absent.
 */
export async function importOptional<T>(purpose: string, name: string, path = ""): Promise<T> {
  try {
    return await import(`${name}${path}`);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ERR_MODULE_NOT_FOUND") throw error;
    throw new SetupError(
      `${purpose} needs the optional package ${name}. Install it with "npm install --include=optional".`,
    );
  }
}
