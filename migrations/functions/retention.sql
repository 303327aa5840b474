-- Retention: removing finished settlements and their transactions. Each call looks at the next `most` rows in order of
-- id, which is that of age, and returns the id to go on from, or null if none of them was old enough.
-- Daily totals are kept in other tables, and no trigger takes a deleted row off them.

-- Whether nothing has happened to a settlement since `cutoff`, and nobody is owed its success. Nothing is owed for a
-- refund. The history says how long after its admission a settlement last moved.
CREATE OR REPLACE FUNCTION is_finished_before(s settlements, cutoff timestamptz) RETURNS boolean LANGUAGE sql STABLE AS $$
  SELECT s.status IN ('finalized', 'failed')
    AND s.created_at + ((s.history -> -1 -> 'at')::float8 - (s.history -> 0 -> 'at')::float8) * interval '1 ms' < cutoff
    AND coalesce(s.delivered_at < cutoff, s.status = 'failed' OR s.refund_of IS NOT NULL)
$$;

CREATE OR REPLACE FUNCTION remove_settlements(cutoff timestamptz, after uuid, most integer) RETURNS uuid
LANGUAGE plpgsql SET enable_seqscan = off SET enable_bitmapscan = off AS $$
DECLARE
  last_id uuid;
  batch record;
  undecided text[];
  chosen uuid[];
BEGIN
  FOR batch IN
    WITH next AS MATERIALIZED (
      SELECT id, network, created_at, is_finished_before(s, cutoff) AS finished FROM settlements s
      WHERE id > coalesce(after, '00000000-0000-0000-0000-000000000000') ORDER BY id LIMIT most)
    SELECT network, array_agg(id) FILTER (WHERE finished) AS ids, (SELECT id FROM next ORDER BY id DESC LIMIT 1) AS last_id
    FROM next WHERE created_at < cutoff GROUP BY network ORDER BY network
  LOOP
    last_id := batch.last_id;
    CONTINUE WHEN batch.ids IS NULL;
    -- An account keeps all its settlements while the outcome of an old one can still change. If that one is open, they
    -- tell `adopt` which logs are taken. If it has failed and its transaction is not final, they tell `confirm`
    -- whether its key is free.
    undecided := ARRAY(
      SELECT funds_account FROM settlements
      WHERE network = batch.network AND status IN ('queued', 'submitted') AND created_at < cutoff + interval '1 hour'
      UNION
      SELECT funds_account FROM settlements WHERE id = ANY (ARRAY(
        SELECT unnest(settlement_ids) FROM transactions
        WHERE network = batch.network AND status = 'pending' AND created_at < cutoff
        UNION ALL
        SELECT unnest(settlement_ids) FROM transactions
        WHERE network = batch.network AND status = 'mined' AND created_at < cutoff)));

    PERFORM lock_network(batch.network);
    -- A payment and its refunds go together. If a refund went first, its amount could be refunded again.
    chosen := ARRAY(SELECT id FROM settlements s
      WHERE id = ANY (batch.ids) AND (refund_of IS NULL OR unindexed(status) = 'failed')
        AND is_finished_before(s, cutoff) AND funds_account <> ALL (undecided)
        AND NOT EXISTS (SELECT FROM settlements r WHERE r.refund_of = s.id
          AND NOT (is_finished_before(r, cutoff) AND r.funds_account <> ALL (undecided)) OFFSET 0));
    chosen := chosen || ARRAY(SELECT id FROM settlements WHERE refund_of = ANY (chosen));

    -- The chain alone would not refuse them all: nothing is spent by a payment of zero, or by one that a reorg undid,
    -- and an RPC may be behind. So a key stays until a week after its payment has expired. Of a channel's steps, only
    -- a deposit is a payment: a settle has the same key each time, and the contract refuses a repeat of the others.
    WITH removed AS (DELETE FROM settlements WHERE id = ANY (chosen) RETURNING *)
    INSERT INTO removed_payments AS kept (network, key, expires_at)
      SELECT network, key, expires_at FROM removed
      WHERE (status <> 'failed' OR delivered_at IS NOT NULL) AND expires_at > now() - interval '7 days'
        AND coalesce(step, 'deposit') = 'deposit'
    ON CONFLICT (network, key) DO UPDATE SET expires_at = greatest(kept.expires_at, excluded.expires_at);
  END LOOP;
  RETURN last_id;
END $$;

-- A finished transaction goes with the last settlement that it carried, or by its own age if it carried none.
CREATE OR REPLACE FUNCTION remove_transactions(cutoff timestamptz, after bigint, most integer) RETURNS bigint
LANGUAGE plpgsql SET enable_seqscan = off SET enable_bitmapscan = off AS $$
DECLARE
  last_id bigint;
BEGIN
  WITH next AS MATERIALIZED (
    SELECT id, created_at < cutoff AS old, status IN ('finalized', 'dropped') AND CASE
      WHEN cardinality(settlement_ids) = 0 THEN coalesce(mined_at, created_at) < cutoff
      ELSE NOT EXISTS (SELECT FROM settlements s WHERE s.id = ANY (t.settlement_ids)) END AS finished
    FROM transactions t WHERE id > coalesce(after, 0) ORDER BY id LIMIT most),
  removed AS (
    DELETE FROM transactions WHERE id = ANY (ARRAY(
      SELECT id FROM transactions WHERE id = ANY (ARRAY(SELECT id FROM next WHERE finished)) FOR UPDATE SKIP LOCKED)))
  SELECT max(id) INTO last_id FROM next HAVING bool_or(old OR finished);
  RETURN last_id;
END $$;
