import { destination, type Logger, pino } from "pino";

export type { Logger };

const MAX_UNWRITTEN_BYTES = 16 * 1024 * 1024;
const URLS = /\b[a-z][a-z0-9+.-]*:\/\/\S+/gi;
/** Anything longer than a hash: a signature, calldata or a signed transaction. */
const BLOBS = /(0x)?[0-9a-f]{100,}|[A-Za-z0-9+/]{120,}={0,2}/gi;

/** Makes text from outside fit for a log: URLs hold providers' keys, and blobs hold signatures. */
export function scrub(text: string): string {
  return text.replace(URLS, "[url]").replace(BLOBS, "[data]").slice(0, 2000);
}

/** Libraries hang requests, URLs and parameters on their errors, so only these fields are kept. */
function serializeError(error: unknown): Record<string, unknown> {
  if (!(error instanceof Error)) return { message: scrub(String(error)) };
  const frames = error.stack?.split("\n").filter((line) => line.startsWith("    at "));
  return {
    type: error.constructor.name,
    message: scrub(error.message),
    code: (error as NodeJS.ErrnoException).code,
    stack: "reason" in error ? undefined : frames?.slice(0, 6).map((line) => line.trim()),
    cause: error.cause === undefined ? undefined : serializeError(error.cause),
  };
}

export function createLogger(level: string): Logger {
  // Lines that come during a write share the next, and a reader that stalls cannot stall the node.
  const output = destination({ sync: false, maxLength: MAX_UNWRITTEN_BYTES });
  return pino(
    {
      level,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      serializers: { err: serializeError },
    },
    output,
  );
}
