-- Payment channels. Each of their steps is a settlement, and moves as any other does.

-- Trigger: keeps replicas of releases without channels away from a step. Such a replica fails on a scheme that it does
-- not know, and would hold up every payment behind it. It leaves alone a payment that only a wallet which it lacks may
-- send. So a step is stored as an `exact` payment of the wallet 'channels'. `confirm` ignores its receipt from them.
CREATE OR REPLACE FUNCTION hide_step() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  NEW.scheme := 'exact';
  NEW.sender := 'channels';
  RETURN NEW;
END $$;

DROP TRIGGER IF EXISTS hide_step ON settlements;
CREATE TRIGGER hide_step BEFORE INSERT ON settlements FOR EACH ROW
  WHEN (NEW.step IS NOT NULL) EXECUTE FUNCTION hide_step();

CREATE OR REPLACE FUNCTION scheme_of(scheme text, step text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
  SELECT CASE WHEN step IS NULL THEN scheme ELSE 'batch-settlement' END
$$;

-- For each step, in order: see `StepOrder` in src/protocol/book.ts. A step that the chain shows as made already goes
-- to the end of the line, since the search for its transaction may take long.
CREATE OR REPLACE FUNCTION order_steps(net text, steps jsonb) RETURNS SETOF jsonb
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET enable_bitmapscan = off AS $$
BEGIN
  RETURN QUERY SELECT jsonb_build_object(
      'waits', coalesce(others.waits, false), 'isOpen', coalesce(others.is_open, false),
      'height', coalesce((SELECT max(min_height) FROM settlements s
        WHERE s.pay_to = t."payTo" AND s.network = net AND s.step IS NOT NULL
          AND s.status IN ('settled', 'finalized')), 0))
    FROM ROWS FROM (jsonb_to_recordset(steps) AS (id uuid, key text, step text, "payTo" text, asset text, channels text[]))
      WITH ORDINALITY AS t
    LEFT JOIN settlements own ON own.id = t.id,
    LATERAL (
      SELECT bool_or(s.key = t.key) AS is_open,
        bool_or((s.status = 'submitted' OR t.id IS NULL AND s.seen_spent IS NOT TRUE
            OR (s.seen_spent IS TRUE, s.id) < (own.seen_spent IS TRUE, t.id) AND t.id IS NOT NULL)
          AND (s.channels && t.channels OR 'settle' IN (s.step, t.step) AND 'deposit' NOT IN (s.step, t.step))) AS waits
      FROM settlements s
      WHERE s.pay_to = t."payTo" AND s.network = net AND s.step IS NOT NULL AND s.status IN ('queued', 'submitted')
        AND s.asset = t.asset AND s.id IS DISTINCT FROM t.id) others
    ORDER BY t.ordinality;
END $$;

-- Frees the key of a step that the block at `seen_at` shows to be due again: one that a reorg failed, or a settle, which
-- has the same key each time.
CREATE OR REPLACE FUNCTION release_step_key(net text, step_key text, seen_at bigint) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off AS $$
BEGIN
  PERFORM lock_network(net);
  UPDATE settlements SET key = key || ':' || id
    WHERE network = net AND key = step_key AND (status <> 'failed' OR delivered_at IS NOT NULL)
      AND (status = 'failed' OR step = 'settle' AND status IN ('settled', 'finalized') AND min_height <= seen_at);
END $$;

-- `confirm`, for transactions that carry claims, settles or refunds. Their amounts are known only from their logs.
CREATE OR REPLACE FUNCTION confirm_steps(net text, receipts jsonb) RETURNS jsonb
LANGUAGE plpgsql SET enable_seqscan = off AS $$
BEGIN
  PERFORM lock_network(net);
  UPDATE settlements s SET amount = o.amount, claimed = o.claimed
    FROM jsonb_to_recordset(receipts) AS r(id bigint, outcomes jsonb),
      jsonb_to_recordset(r.outcomes) AS o(id uuid, amount numeric, claimed numeric)
    WHERE s.id = o.id AND o.amount IS NOT NULL AND s.status NOT IN ('settled', 'finalized')
      AND EXISTS (SELECT FROM transactions WHERE id = r.id AND status = 'pending');
  RETURN confirm(net, receipts);
END $$;

-- `adopt`, for a claim, settle or refund. If the transaction already settles another step on the same channels or
-- earnings, what it moved is counted there. A claim or a settle then succeeds with nothing, and a refund does not.
CREATE OR REPLACE FUNCTION adopt_step(net text, settlement uuid, tx_hash text, tx_height bigint, tx_block text,
  log integer, moved numeric, earned numeric) RETURNS jsonb LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
  s settlements;
  counted boolean;
BEGIN
  PERFORM lock_network(net);
  SELECT * INTO s FROM settlements WHERE id = settlement AND status = 'queued';
  counted := EXISTS (SELECT FROM settlements o
    WHERE o.transaction_hash = tx_hash AND o.network = net AND o.status IN ('settled', 'finalized')
      AND (o.step <> 'deposit' AND o.channels && s.channels OR o.log_index = log));
  IF s.id IS NULL OR counted AND s.step = 'refund' THEN
    RETURN changes('{}'::text[], NULL);
  END IF;
  UPDATE settlements SET amount = CASE WHEN counted THEN 0 ELSE moved END, claimed = CASE WHEN counted THEN 0 ELSE earned END
    WHERE id = settlement;
  RETURN adopt(net, settlement, tx_hash, tx_height, tx_block, CASE WHEN NOT counted THEN log END);
END $$;

-- Trigger: notes a step that enters or leaves the paid states, for the daily totals.
CREATE OR REPLACE FUNCTION count_step() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  direction integer := CASE WHEN NEW.status IN ('settled', 'finalized') THEN 1 ELSE -1 END;
BEGIN
  INSERT INTO channel_volume AS v VALUES (coalesce(NEW.seller_id, 'keyless'), (NEW.created_at AT TIME ZONE 'UTC')::date,
      NEW.network, NEW.asset, NEW.step, direction, direction * NEW.amount)
    ON CONFLICT (seller_id, day, network, asset, step)
    DO UPDATE SET count = v.count + excluded.count, amount = v.amount + excluded.amount;
  RETURN NULL;
END $$;

DROP TRIGGER IF EXISTS count_step ON settlements;
CREATE TRIGGER count_step AFTER UPDATE OF status ON settlements FOR EACH ROW
  WHEN (NEW.step IS NOT NULL AND (OLD.status IN ('settled', 'finalized')) <> (NEW.status IN ('settled', 'finalized')))
  EXECUTE FUNCTION count_step();
