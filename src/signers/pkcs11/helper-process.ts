// Runs an HSM's library in a process of its own, so that a call which hangs or crashes cannot take the node with it.
import { SignerError, type SignerFault } from "../../protocol/signer.js";
import { returnValueOf } from "./binding.js";
import type { Reply, Request } from "./helper.js";
import { openToken } from "./token.js";

const CANNOT_SIGN: Record<string, string> = {
  CKR_MECHANISM_INVALID: "the token does not sign on this curve",
  CKR_KEY_FUNCTION_NOT_PERMITTED: "the key may not sign. Set its CKA_SIGN",
  CKR_KEY_TYPE_INCONSISTENT: "the key is of the wrong type",
  CKR_USER_PIN_NOT_INITIALIZED: "the token has no user PIN yet",
  CKR_PIN_EXPIRED: "the token's PIN has expired",
};

let token: ReturnType<typeof openToken> | undefined;

function faultOf(error: unknown): [SignerFault, string] {
  if (error instanceof SignerError) return [error.kind, error.message];
  const value = returnValueOf(error) ?? "unknown error";
  const lasting = CANNOT_SIGN[value];
  return lasting
    ? ["misconfigured", `${lasting} (${value}).`]
    : ["unreachable", `the HSM failed (${value}).`];
}

async function answer({ id, method, input }: Request): Promise<Reply> {
  try {
    token ??= openToken(JSON.parse(process.argv[2] as string));
    return { id, result: await token[method](input as never) };
  } catch (error) {
    return { id, fault: faultOf(error) };
  }
}

process.on("message", async (request: Request) => process.send?.(await answer(request), () => {}));

// A signal to the whole process group comes here too, but the node still signs while it drains.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});
process.on("disconnect", () => {
  try {
    token?.close();
  } finally {
    // An ordinary exit would wait for a thread that hangs in the library.
    process.kill(process.pid, "SIGKILL");
  }
});
