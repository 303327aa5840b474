-- What the other files share: the network lock, the status history, and the JSON forms of a settlement.
-- A "move" is one change of a settlement's status.

-- Every write to a network's settlements is one function call, which takes this lock first. So two writes never
-- deadlock, and a process that freezes between two statements holds no lock.
CREATE OR REPLACE FUNCTION lock_network(network text) RETURNS void LANGUAGE sql AS $$
  SELECT pg_advisory_xact_lock(4022, hashtext(network))
$$;

-- The status, in a form that no partial index matches. A statement that names its rows by id uses it, so that the
-- planner takes the primary key. Otherwise it may read a whole partial index that was small at the last ANALYZE.
CREATE OR REPLACE FUNCTION unindexed(status text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
  SELECT status || ''
$$;

-- Trigger: appends each change of status to the history, erases a payload that can no longer be used, and announces
-- outcomes to waiting callers.
CREATE OR REPLACE FUNCTION record_status() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  -- One reorg can settle a failed settlement, and another can queue it again. Its payload was erased when it first
  -- failed, so it cannot be sent, and it fails again.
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

-- A settlement's latest change of status.
CREATE OR REPLACE FUNCTION move_of(s settlements) RETURNS jsonb LANGUAGE sql STABLE AS $$
  SELECT jsonb_build_object(
    'id', s.id, 'scheme', scheme_of(s.scheme, s.step), 'step', s.step, 'claimed', s.claimed::text,
    'asset', s.asset, 'amount', s.amount::text, 'reorged', s.reorged,
    'from', s.history -> -2 ->> 'status', 'to', s.status, 'reason', s.reason,
    'seconds', coalesce((s.history -> -1 -> 'at')::float8 - (s.history -> -2 -> 'at')::float8, 0) / 1000)
$$;

-- What a caller needs to know of a settlement. Replicas of the first release use this name, and the keys
-- `standing` and `standings` that other functions give it under.
CREATE OR REPLACE FUNCTION standing_of(s settlements) RETURNS jsonb LANGUAGE sql STABLE AS $$
  SELECT jsonb_build_object(
    'id', s.id, 'key', s.key, 'terms', s.terms, 'sellerId', s.seller_id, 'status', s.status, 'payer', s.payer,
    'amount', s.amount::text, 'transaction', s.transaction_hash, 'logIndex', s.log_index, 'height', s.min_height,
    'reason', s.reason, 'message', s.message, 'deliveredTo', s.delivered_to,
    'boundTo', CASE WHEN s.reserved_by_key THEN s.reserved_for END)
$$;
