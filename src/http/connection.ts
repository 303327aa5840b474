import type { FastifyReply } from "fastify";
import type { Connection } from "../settlement/caller.js";

export function connectionOf({ raw: response, request }: FastifyReply): Connection {
  const { socket } = request.raw;
  return {
    // Node ends its own side as soon as the peer has, well before it reports the socket closed.
    isOpen: () => socket.writable && !socket.readableEnded,
    onClose: (listener) => void response.once("close", listener),
  };
}
