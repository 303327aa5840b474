-- What a worker writes once it knows what became of a transaction. As in sending.sql, each function returns `{
-- transactions, moves }`, and leaves alone a row that has changed since the worker read it.

-- Records transactions as mined, with each settlement's outcome and fee. No two receipts may carry the same settlement.
CREATE OR REPLACE FUNCTION confirm(net text, receipts jsonb) RETURNS jsonb
LANGUAGE plpgsql SET enable_seqscan = off SET enable_bitmapscan = off SET enable_hashjoin = off SET enable_mergejoin = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  mined bigint[];
  outcomes outcome[];
  ids uuid[];
  shares numeric[];
  moved_ids uuid[];
  fruitful bigint[];
  culprit uuid;
  moves jsonb[];
BEGIN
  PERFORM lock_network(net);
  WITH done AS (
    UPDATE transactions t
    SET status = 'mined', hash = r.hash, height = r.height, block_hash = r.block_hash, fee = r.fee, mined_at = now()
    FROM jsonb_to_recordset(receipts) AS r(id bigint, hash text, height bigint, block_hash text, fee numeric, outcomes jsonb,
      knows_steps boolean)
    WHERE t.id = r.id AND unindexed(t.status) = 'pending'
      -- A release without channels cannot read their logs, so their transactions wait for one that can.
      AND (r.knows_steps OR (SELECT step FROM settlements WHERE id = t.settlement_ids[1]) IS NULL)
    RETURNING r.*, t.settlement_ids AS carried)
  SELECT ARRAY(SELECT id FROM done), ARRAY(
    SELECT (o.id, o.status, o.log_index, coalesce(o.strikes, 0), o.reason, o.message, done.id, done.hash, done.height,
      fee_share(done.fee, array_position(carried, o.id), cardinality(carried)))::outcome
    FROM done, jsonb_populate_recordset(NULL::outcome, done.outcomes) o)
  INTO mined, outcomes;
  SELECT array_agg(id), array_agg(share), coalesce(array_agg(DISTINCT tx) FILTER (WHERE status <> 'queued'), '{}')
    INTO ids, shares, fruitful FROM unnest(outcomes);
  PERFORM record_spend(net, ids, shares, now());

  WITH moved AS (
    UPDATE settlements s SET status = o.status, transaction_id = o.tx, log_index = o.log_index,
      transaction_hash = CASE WHEN o.status = 'queued' THEN s.transaction_hash ELSE o.hash END,
      strikes = s.strikes + o.strikes, min_height = greatest(s.min_height, o.height),
      reason = o.reason, message = o.message, fee = s.fee + o.share,
      wasted_in = CASE WHEN o.strikes > 0 AND o.tx <> ALL (fruitful) THEN s.wasted_in || o.tx ELSE s.wasted_in END
    FROM unnest(outcomes) o
    WHERE s.id = o.id AND CASE
      WHEN s.status = 'submitted' AND s.transaction_id = o.tx THEN true
      -- A transaction that is mined again after a reorg can make a transfer that it failed to make before. That is
      -- recorded as settled, unless the settlement has failed and another has since taken its key or its payment
      -- identifier.
      WHEN o.status <> 'settled' OR s.status IN ('settled', 'finalized') THEN false
      ELSE s.status <> 'failed'
        OR NOT EXISTS (SELECT FROM settlements t WHERE t.network = net AND t.key = s.key AND t.id <> s.id
                       AND (t.status <> 'failed' OR t.delivered_at IS NOT NULL))
        AND NOT EXISTS (SELECT FROM settlements t WHERE t.payer = s.payer AND t.pay_to = s.pay_to
                        AND t.payment_identifier = s.payment_identifier AND t.status <> 'failed') END
    RETURNING s.id, move_of(s) AS move)
  SELECT coalesce(array_agg(id), '{}'), array_agg(move) INTO moved_ids, moves FROM moved;

  IF cardinality(moved_ids) < cardinality(ids) THEN
    UPDATE settlements SET fee = fee + shares[array_position(ids, id)] WHERE id = ANY (ids) AND id <> ALL (moved_ids);
  END IF;
  FOR culprit IN SELECT id FROM unnest(outcomes) WHERE status = 'failed' AND share > 0 AND id = ANY (moved_ids) LOOP
    moves := moves || blame(net, culprit, true);
  END LOOP;
  RETURN changes(mined, moves);
END $$;

-- For a transaction that can never be mined. Its settlements fail with `why`, or without it are queued again.
CREATE OR REPLACE FUNCTION drop_transaction(net text, tx bigint, attempts_seen integer, seen_at bigint, why text, explanation text)
RETURNS jsonb LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
  carried uuid[];
  moves jsonb[];
BEGIN
  PERFORM lock_network(net);
  UPDATE transactions SET status = 'dropped', raw = NULL
    WHERE id = tx AND status = 'pending' AND jsonb_array_length(attempts) = attempts_seen
    RETURNING settlement_ids INTO carried;
  IF NOT FOUND THEN
    RETURN changes('{}'::text[], NULL);
  END IF;
  WITH moved AS (
    UPDATE settlements s SET status = CASE WHEN why IS NULL THEN 'queued' ELSE 'failed' END,
      reason = why, message = explanation, min_height = greatest(min_height, seen_at)
    WHERE id = ANY (carried) AND transaction_id = tx AND status = 'submitted' RETURNING move_of(s) AS move)
  SELECT array_agg(move) INTO moves FROM moved;
  RETURN changes(ARRAY[tx], moves);
END $$;

-- `queued -> settled`, for a transfer that was found in a transaction which the node was not following. Changes
-- nothing if that log already settles another settlement.
CREATE OR REPLACE FUNCTION adopt(net text, settlement uuid, tx_hash text, tx_height bigint, tx_block text, log integer)
RETURNS jsonb LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
  new_id bigint;
  move jsonb;
BEGIN
  PERFORM lock_network(net);
  IF NOT EXISTS (SELECT FROM settlements WHERE id = settlement AND status = 'queued')
     -- A log's index counts within its block, and a reorg may have moved the transaction to another.
     OR EXISTS (SELECT FROM settlements s JOIN transactions t ON t.id = s.transaction_id
                WHERE s.transaction_hash = tx_hash AND s.network = net AND s.log_index = log AND t.block_hash = tx_block) THEN
    RETURN changes('{}'::text[], NULL);
  END IF;
  INSERT INTO transactions (network, status, settlement_ids, attempts, hash, height, block_hash, mined_at)
    VALUES (net, 'mined', ARRAY[settlement], '[]', tx_hash, tx_height, tx_block, now()) RETURNING id INTO new_id;
  UPDATE settlements s SET status = 'settled', transaction_id = new_id, transaction_hash = tx_hash, log_index = log
    WHERE id = settlement RETURNING move_of(s) INTO move;
  RETURN changes(ARRAY[new_id], ARRAY[move]);
END $$;

-- `settled -> finalized`, for transactions that are still in the block in which the worker saw them.
CREATE OR REPLACE FUNCTION finalize(net text, asked bigint[], seen_in text[]) RETURNS jsonb
LANGUAGE plpgsql SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  final bigint[];
  carried uuid[];
  moves jsonb[];
BEGIN
  PERFORM lock_network(net);
  WITH done AS (
    UPDATE transactions SET status = 'finalized', raw = NULL
    WHERE id = ANY (asked) AND unindexed(status) = 'mined'
      AND block_hash IS NOT DISTINCT FROM seen_in[array_position(asked, id)]
    RETURNING id, settlement_ids)
  SELECT ARRAY(SELECT id FROM done), ARRAY(SELECT unnest(settlement_ids) FROM done) INTO final, carried;
  WITH moved AS (
    UPDATE settlements s SET status = 'finalized'
    WHERE id = ANY (carried) AND transaction_id = ANY (final) AND unindexed(status) = 'settled'
    RETURNING move_of(s) AS move)
  SELECT array_agg(move) INTO moves FROM moved;
  RETURN changes(final, moves);
END $$;

-- For a mined transaction that a reorg removed. One of ours becomes pending again. Somebody else's is dropped, and
-- its settlements are queued again.
CREATE OR REPLACE FUNCTION reopen(net text, tx bigint, seen_in text) RETURNS jsonb
LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
  t transactions;
  moves jsonb[];
BEGIN
  PERFORM lock_network(net);
  SELECT * INTO t FROM transactions WHERE id = tx AND status = 'mined' AND block_hash IS NOT DISTINCT FROM seen_in;
  IF NOT FOUND THEN
    RETURN changes('{}'::text[], NULL);
  END IF;
  UPDATE transactions SET status = CASE WHEN wallet IS NULL THEN 'dropped' ELSE 'pending' END,
    height = NULL, block_hash = NULL, fee = 0, mined_at = NULL, charged_to = NULL WHERE id = tx;
  IF t.fee > 0 THEN
    PERFORM book_fee(t, -1);
  END IF;
  -- The settlements that it carried without effect also go back to waiting for it. It may be mined again and pay them
  -- this time, so they must not be sent anew or refused meanwhile.
  WITH moved AS (
    UPDATE settlements s SET status = CASE WHEN t.wallet IS NULL THEN 'queued' ELSE 'submitted' END,
      reorged = reorged OR status = 'settled', log_index = NULL, min_height = height,
      strikes = CASE WHEN status = 'queued' THEN 0 ELSE strikes END, wasted_in = array_remove(wasted_in, tx)
    WHERE id = ANY (t.settlement_ids) AND transaction_id = tx AND status IN ('settled', 'queued')
    RETURNING move_of(s) AS move)
  SELECT array_agg(move) INTO moves FROM moved;
  RETURN changes(ARRAY[tx], moves);
END $$;
