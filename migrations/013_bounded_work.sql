-- Running totals and indexes that keep admission and the queue from reading every open payment, and retention.

-- Running replicas take their tables in another order, so their moves are held off first.
SELECT lock_network(id) FROM networks ORDER BY id;
LOCK TABLE settlements;

-- A row is rewritten at every move. One with a payload is close to 2 KB, above which it would be compressed each time.
ALTER TABLE settlements SET (toast_tuple_target = 8160);

-- No query's plan depends on these, and they are the slowest to analyze.
ALTER TABLE settlements ALTER signed SET STATISTICS 0, ALTER history SET STATISTICS 0, ALTER terms SET STATISTICS 0,
  ALTER delivered_to SET STATISTICS 0, ALTER reserved_for SET STATISTICS 0, ALTER resource SET STATISTICS 0;
ALTER TABLE transactions ALTER attempts SET STATISTICS 0, ALTER raw SET STATISTICS 0, ALTER settlement_ids SET STATISTICS 0;

DROP INDEX settlements_queued, settlements_open;
-- By seller, then by when the payment is due: see `next_queued`.
CREATE INDEX settlements_queued ON settlements (network, coalesce(seller_id, ''),
  least(expires_at AT TIME ZONE 'UTC', created_at AT TIME ZONE 'UTC' + interval '10 seconds')) WHERE status = 'queued';
CREATE INDEX settlements_open ON settlements (network, status, funds_account, expires_at)
  WHERE status IN ('queued', 'submitted');
CREATE INDEX settlements_deploying ON settlements (network, payer, status, id)
  WHERE status IN ('queued', 'submitted') AND signed ? 'deployment';

-- Sums over the open settlements, which are the queued and the submitted. See functions/totals.sql.
CREATE TABLE open_totals (
  network    text COLLATE "C" NOT NULL,
  -- 'network', 'seller <id>' or 'funds <account> <asset>'.
  name       text COLLATE "C" NOT NULL,
  changed_at timestamptz NOT NULL DEFAULT clock_timestamp(),
  payments   integer NOT NULL,
  -- Kept for sellers only.
  submitted  integer NOT NULL,
  -- For a seller the sum of fee estimates, and for funds that of amounts.
  amount     numeric NOT NULL,
  PRIMARY KEY (network, name, changed_at)
) WITH (vacuum_truncate = false);

INSERT INTO open_totals (network, name, payments, submitted, amount)
  SELECT network, t.name, count(*), sum(t.submitted), sum(t.amount) FROM settlements s, LATERAL (VALUES
    ('network', 0, 0),
    ('seller ' || coalesce(seller_id, ''), (status = 'submitted')::integer, fee_estimate),
    ('funds ' || funds_account || ' ' || asset, 0, s.amount)) AS t(name, submitted, amount)
  WHERE status IN ('queued', 'submitted') GROUP BY 1, 2;

-- A settlement that enters (1) or leaves (-1) a status.
CREATE TYPE open_change AS (direction integer, network text COLLATE "C", status text, seller_id text COLLATE "C",
  funds_account text COLLATE "C", asset text, amount numeric, fee_estimate numeric);

-- Lets a day's current row be found past its old versions, as in `open_totals`.
ALTER TABLE gas_spend ADD COLUMN changed_at timestamptz NOT NULL DEFAULT now();
CREATE INDEX gas_spend_current ON gas_spend (seller_id, network, day, changed_at);

-- Refusals are now only appended, so that two writers never wait for each other's rows.
ALTER TABLE recent_refusals DROP CONSTRAINT recent_refusals_pkey,
  ADD COLUMN id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY;
DROP INDEX recent_refusals_age;
CREATE INDEX recent_refusals_payment ON recent_refusals (hashtextextended(key || terms, 0), at);

-- Payments whose settlements were removed for their age, and which could still be presented. None is admitted again.
CREATE TABLE removed_payments (
  network    text COLLATE "C" NOT NULL,
  key        text COLLATE "C" NOT NULL,
  expires_at timestamptz NOT NULL,
  PRIMARY KEY (network, key)
);
CREATE INDEX removed_payments_expiry ON removed_payments (expires_at);
