// The worker thread that thread.ts starts. It answers each batch in turn.
import { parentPort } from "node:worker_threads";
import { recoverKey, type SignedDigest } from "./recover.js";

parentPort?.on("message", (batch: SignedDigest[]) => parentPort?.postMessage(batch.map(recoverKey)));
