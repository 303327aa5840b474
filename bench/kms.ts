// Runs the stand-in of AWS KMS in a process of its own, so that the load's work does not add to its delay. It prints
// the settings with which a node signs through it.

import { startKms } from "../test/support/signers/kms.js";

const kms = await startKms();
kms.set({ delayMs: Number(process.env.DELAY_MS) });
const { uri } = kms.addKey("evm", process.env.PRIVATE_KEY);
console.log(JSON.stringify({ ...kms.env, EVM_SIGNERS: uri }));
