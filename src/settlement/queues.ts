import { setTimeout as sleep } from "node:timers/promises";
import {
  type BackendFactory,
  createPostgresBackend,
  DEFAULT_SCHEMA,
  type JobsOptions,
  Queue,
  runMigrations,
  Worker,
} from "bullmq";
import pg from "pg";
import { connectionOptions } from "../ledger/database.js";
import { SetupError } from "../protocol/errors.js";
import type { Logger } from "../telemetry/logger.js";

interface JobQueue<Data> {
  add(name: string, data: Data, options?: JobsOptions): Promise<void>;
  /** Runs this queue's jobs in this process. A job that throws is logged and gone: its sweep brings it back. */
  work(run: (name: string, data: Data) => Promise<void>, concurrency: number): void;
}

/** BullMQ, on Postgres or Redis. It only moves work: the ledger alone says what work there is. */
export interface Queues {
  open<Data = Record<string, never>>(name: string): JobQueue<Data>;
  /** Lets running jobs finish. */
  close(): Promise<void>;
}

interface Client {
  waitUntilReady(): Promise<unknown>;
  close(): Promise<void>;
}

interface Backend {
  connection: unknown;
  factory?: BackendFactory;
  close(): Promise<unknown>;
}

/** A dead or frozen worker's job is free for another after about `lockDuration` plus two `stalledInterval`s. */
const TAKEOVER = { lockDuration: 3000, stalledInterval: 1000, maxStalledCount: 1_000_000 };
const RETRY_MS = 500;

async function postgresBackend(url: string, log: Logger): Promise<Backend> {
  const pool = new pg.Pool({
    ...connectionOptions(url),
    // Each worker keeps one connection to listen on. The rest are opened only as needed.
    max: 100,
    // Jobs need not outlive a crash, so their commits need not wait for the disk.
    options: `-c search_path=${DEFAULT_SCHEMA} -c synchronous_commit=off -c jit=off`,
    idle_in_transaction_session_timeout: 5000,
  });
  pool.setMaxListeners(0);
  pool.on("error", (err) => log.debug({ err }, "idle queue connection lost"));
  const client = await pool.connect();
  await runMigrations(client).finally(() => client.release());
  return { connection: pool, factory: createPostgresBackend as BackendFactory, close: () => pool.end() };
}

async function redisBackend(url: string): Promise<Backend> {
  const { Redis } = await import("ioredis");
  const redis = new Redis(url, {
    lazyConnect: true,
    maxRetriesPerRequest: null,
    retryStrategy: () => RETRY_MS,
  });
  redis.setMaxListeners(0);
  redis.on("error", () => {});
  try {
    await redis.connect();
  } catch {
    redis.disconnect();
    throw new SetupError("Cannot connect to Redis. Check REDIS_URL, or unset it to queue on Postgres.");
  }
  return { connection: redis, close: async () => redis.disconnect() };
}

export async function openQueues(
  urls: { databaseUrl: string; redisUrl?: string },
  log: Logger,
): Promise<Queues> {
  const backend = urls.redisUrl
    ? await redisBackend(urls.redisUrl)
    : await postgresBackend(urls.databaseUrl, log);
  // BullMQ types its options by backend, and which one it is is known only at run time.
  const options = { connection: backend.connection as never, prefix: "tollkeeper" };
  const factory = backend.factory as BackendFactory;
  const queues = new Set<Client>();
  const workers = new Set<Client>();
  let closed = false;

  /**
   * On Postgres, BullMQ keeps the failure of a client's first connection for good, and a worker that runs on
   * it spins without ever yielding. So such a client is replaced. Resolves to nothing once the queues are closed.
   */
  async function connect<C extends Client>(clients: Set<Client>, create: () => C): Promise<C | undefined> {
    while (!closed) {
      const client = create();
      clients.add(client);
      try {
        await client.waitUntilReady();
        return client;
      } catch (err) {
        log.warn({ err }, "queue not connected");
        clients.delete(client);
        await client.close().catch(() => {});
        await sleep(RETRY_MS);
      }
    }
    return undefined;
  }

  return {
    open<Data>(queueName: string): JobQueue<Data> {
      const onError = (err: Error): void => log.warn({ err, queue: queueName }, "queue fault");
      const queueOptions = { ...options, streams: { events: { maxLen: 100 } } };
      const queue = connect(queues, () => new Queue(queueName, queueOptions, factory).on("error", onError));
      return {
        async add(name, data, jobOptions) {
          await (await queue)?.add(name, data, { removeOnComplete: true, removeOnFail: true, ...jobOptions });
        },
        work(run, concurrency) {
          const create = (): Client & { run(): Promise<void> } =>
            new Worker(
              queueName,
              (job) =>
                run(job.name, job.data).catch((err) =>
                  log.warn({ err, queue: queueName, job: job.name }, "job failed"),
                ),
              {
                ...options,
                ...TAKEOVER,
                concurrency,
                autorun: false,
                drainDelay: 1,
                runRetryDelay: RETRY_MS,
              },
              factory,
            ).on("error", onError);
          connect(workers, create)
            .then((worker) => worker?.run())
            .catch(onError);
        },
      };
    },

    async close(): Promise<void> {
      closed = true;
      await Promise.allSettled([...workers].map((worker) => worker.close()));
      await Promise.allSettled([...queues].map((queue) => queue.close()));
      await backend.close();
    },
  };
}
