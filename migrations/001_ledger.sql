-- A payment's row. `failed` ends it: the same payment, asked for again, gets a new one.
CREATE TABLE settlements (
  id                 uuid PRIMARY KEY,
  network            text COLLATE "C" NOT NULL,
  key                text COLLATE "C" NOT NULL,
  terms              text NOT NULL,
  status             text NOT NULL CHECK (status IN ('queued', 'submitted', 'settled', 'finalized', 'failed')),
  scheme             text NOT NULL,
  payer              text COLLATE "C" NOT NULL,
  pay_to             text COLLATE "C" NOT NULL,
  asset              text NOT NULL,
  amount             numeric(78) NOT NULL,
  funds_account      text COLLATE "C" NOT NULL,
  height             bigint NOT NULL,
  min_height         bigint NOT NULL,
  expires_at         timestamptz NOT NULL,
  solo               boolean NOT NULL,
  sender             text,
  signed             jsonb,
  strikes            smallint NOT NULL DEFAULT 0,
  transaction_id     bigint,
  -- Null only if no transaction ever carried it.
  transaction_hash   text COLLATE "C",
  log_index          integer,
  reason             text,
  message            text,
  reorged            boolean NOT NULL DEFAULT false,
  -- Names the one call, or idempotency key, that was given the success.
  delivered_to       text,
  delivered_at       timestamptz,
  -- Null for keyless callers.
  seller_id          text COLLATE "C",
  reference          text,
  resource           text,
  payment_identifier text,
  refund_of          uuid,
  fee_estimate       numeric(78) NOT NULL,
  -- Its share of every fee paid to carry it, reverts included.
  fee                numeric(78) NOT NULL DEFAULT 0,
  history            jsonb NOT NULL,
  created_at         timestamptz NOT NULL DEFAULT now()
) WITH (autovacuum_vacuum_scale_factor = 0.02, autovacuum_vacuum_threshold = 20000);

-- A delivered success keeps its claim even when a reorg has failed it.
CREATE UNIQUE INDEX settlements_claim ON settlements (network, key)
  WHERE status <> 'failed' OR delivered_at IS NOT NULL;
CREATE UNIQUE INDEX settlements_identifier ON settlements (payer, pay_to, payment_identifier)
  WHERE payment_identifier IS NOT NULL AND status <> 'failed';
CREATE INDEX settlements_queued ON settlements (network, expires_at) WHERE status = 'queued';
CREATE INDEX settlements_open ON settlements (network, funds_account) WHERE status IN ('queued', 'submitted');
CREATE INDEX settlements_transaction ON settlements (transaction_hash) WHERE transaction_hash IS NOT NULL;
CREATE INDEX settlements_refunds ON settlements (refund_of) WHERE refund_of IS NOT NULL;

-- On EVM, one nonce of one wallet, with every attempt at it. No wallet: somebody else sent it.
CREATE TABLE transactions (
  id             bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  network        text COLLATE "C" NOT NULL,
  wallet         text COLLATE "C",
  nonce          bigint,
  status         text NOT NULL CHECK (status IN ('pending', 'mined', 'finalized', 'dropped')),
  settlement_ids uuid[] NOT NULL,
  attempts       jsonb NOT NULL,
  raw            bytea,
  hash           text NOT NULL,
  height         bigint,
  block_hash     text,
  fee            numeric(78) NOT NULL DEFAULT 0,
  created_at     timestamptz NOT NULL DEFAULT now(),
  mined_at       timestamptz
) WITH (autovacuum_vacuum_scale_factor = 0.02, autovacuum_vacuum_threshold = 5000);

CREATE UNIQUE INDEX transactions_nonce ON transactions (network, wallet, nonce)
  WHERE nonce IS NOT NULL AND status IN ('pending', 'mined');
CREATE INDEX transactions_pending ON transactions (network) WHERE status = 'pending';
CREATE INDEX transactions_mined ON transactions (network, mined_at) WHERE status = 'mined';

CREATE TABLE wallets (
  network    text NOT NULL,
  address    text NOT NULL,
  next_nonce bigint NOT NULL,
  PRIMARY KEY (network, address)
);

-- Fees paid for each seller, by UTC day. The seller is '' for keyless callers.
CREATE TABLE gas_spend (
  seller_id text NOT NULL,
  network   text NOT NULL,
  day       date NOT NULL,
  fee       numeric(78) NOT NULL,
  PRIMARY KEY (seller_id, network, day)
) WITH (fillfactor = 50);

CREATE FUNCTION record_status() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  -- Reorgs can revive a failed settlement and then undo it again. Its payload is gone, so it cannot be sent.
  IF NEW.status = 'queued' AND NEW.signed IS NULL THEN
    NEW.status := 'failed';
    NEW.reason := 'settlement_timeout';
    NEW.message := 'A reorg removed the transfer, and it cannot be sent again.';
  END IF;
  NEW.history := coalesce(NEW.history, '[]') || jsonb_strip_nulls(jsonb_build_object(
    'status', NEW.status,
    'at', floor(extract(epoch FROM clock_timestamp()) * 1000),
    'transaction', CASE WHEN NEW.status IN ('submitted', 'settled') THEN NEW.transaction_hash END,
    'reason', CASE WHEN OLD.status = 'settled' AND NEW.status <> 'finalized' THEN 'reorg' ELSE NEW.reason END));
  IF NEW.status IN ('finalized', 'failed') THEN
    NEW.signed := NULL;
  END IF;
  IF NEW.status IN ('settled', 'failed') THEN
    PERFORM pg_notify('tollkeeper_outcomes', NEW.id::text);
  END IF;
  RETURN NEW;
END $$;

CREATE TRIGGER record_admission BEFORE INSERT ON settlements
  FOR EACH ROW EXECUTE FUNCTION record_status();
CREATE TRIGGER record_status BEFORE UPDATE OF status ON settlements
  FOR EACH ROW WHEN (OLD.status <> NEW.status) EXECUTE FUNCTION record_status();
