import { Refusal } from "../../protocol/errors.js";
import { refuse } from "../errors.js";
import type { Server } from "../server.js";

const OFF = new Refusal("not_found", "Payment links are off. The operator turns them on with LINKS=true.");

/** Tells a seller who tries links why there are none. */
export function registerLinksOff(server: Server): void {
  server.route({
    method: ["GET", "POST"],
    url: "/v1/links",
    schema: { hide: true },
    handler: (_, reply) => refuse(reply, OFF),
  });
}
