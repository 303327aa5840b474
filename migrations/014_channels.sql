-- Payment channels: their steps in the ledger, their owners, and their daily totals.

-- Running replicas take their tables in another order, so their moves are held off first.
SELECT lock_network(id) FROM networks ORDER BY id;

ALTER TABLE settlements
  -- 'deposit', 'claim', 'settle' or 'refund'. Null for a payment that is no step of a channel.
  ADD COLUMN step text,
  ADD COLUMN channels text[] COLLATE "C",
  -- What the seller earned by the step.
  ADD COLUMN claimed numeric(78);

CREATE INDEX settlements_open_steps ON settlements (pay_to, network)
  WHERE step IS NOT NULL AND status IN ('queued', 'submitted');
CREATE INDEX settlements_settled_steps ON settlements (pay_to, network, min_height)
  WHERE step IS NOT NULL AND status IN ('settled', 'finalized');
CREATE INDEX settlements_by_step ON settlements (step, network, id) WHERE step IS NOT NULL;
CREATE INDEX settlements_by_channel ON settlements USING gin (channels) WHERE channels IS NOT NULL;

-- The seller that opened each channel which names the node's authorizer key.
CREATE TABLE channel_owners (
  network    text COLLATE "C" NOT NULL,
  channel_id text COLLATE "C" NOT NULL,
  seller_id  text COLLATE "C" NOT NULL,
  PRIMARY KEY (network, channel_id)
);

-- What the steps moved, by the UTC day on which they were admitted.
CREATE TABLE channel_volume (
  seller_id text NOT NULL,
  day       date NOT NULL,
  network   text COLLATE "C" NOT NULL,
  asset     text NOT NULL,
  step      text NOT NULL,
  count     bigint NOT NULL,
  amount    numeric NOT NULL,
  PRIMARY KEY (seller_id, day, network, asset, step)
) WITH (fillfactor = 50);
