import { channelReasons } from "./channels.js";
import { commonReasons } from "./common.js";
import { evmReasons } from "./evm.js";
import { solanaReasons } from "./solana.js";

/** Every reason that an answer can give, with its HTTP status. A verdict on a payment is always 200. */
export const reasons = { ...commonReasons, ...evmReasons, ...channelReasons, ...solanaReasons };

export type Reason = keyof typeof reasons;
