-- The log of refused requests, which sellers and the operator read. No payment depends on it.

-- The newest few of each kind: see src/ledger/refusal-log.ts.
CREATE TABLE refusal_log (
  -- In order of time.
  id            uuid PRIMARY KEY,
  at            timestamptz NOT NULL,
  -- Each of these two is '' where it is unknown.
  seller_id     text COLLATE "C" NOT NULL,
  mode          text COLLATE "C" NOT NULL,
  phase         text NOT NULL,
  reason        text COLLATE "C" NOT NULL,
  message       text NOT NULL,
  network       text,
  payer         text,
  pay_to        text,
  asset         text,
  amount        text,
  link_id       text,
  settlement_id uuid
) WITH (autovacuum_vacuum_scale_factor = 0.02, autovacuum_vacuum_threshold = 1000);
CREATE INDEX refusal_log_kind ON refusal_log (seller_id, mode, reason, (link_id IS NULL), id);

-- Every refusal is counted here. A process writes only its own rows, so none waits for another.
CREATE TABLE refusal_counts (
  seller_id text COLLATE "C" NOT NULL,
  minute    timestamptz NOT NULL,
  mode      text COLLATE "C" NOT NULL,
  phase     text COLLATE "C" NOT NULL,
  reason    text COLLATE "C" NOT NULL,
  process   text COLLATE "C" NOT NULL,
  count     integer NOT NULL,
  PRIMARY KEY (seller_id, minute, mode, phase, reason, process)
) WITH (fillfactor = 80);
CREATE INDEX refusal_counts_age ON refusal_counts (minute);
