-- The workers' moves. Each returns `{ transactions, moves }`: the transactions it changed, and the
-- settlements whose status it changed. A row that is no longer as the worker read it is left alone.

CREATE FUNCTION changes(transactions anyarray, moves jsonb[]) RETURNS jsonb LANGUAGE sql STABLE AS $$
  SELECT jsonb_build_object('transactions', coalesce(transactions::text[], '{}'), 'moves', coalesce(moves, '{}'))
$$;

-- The part of a fee that falls to the settlement at `place` (from 1) of `count`. The parts add up exactly.
CREATE FUNCTION fee_share(fee numeric, place integer, count integer) RETURNS numeric LANGUAGE sql IMMUTABLE AS $$
  SELECT div(fee, greatest(count, 1)) + CASE WHEN place = 1 THEN mod(fee, greatest(count, 1)) ELSE 0 END
$$;

CREATE FUNCTION record_spend(net text, ids uuid[], shares numeric[], paid_at timestamptz) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off AS $$
BEGIN
  INSERT INTO gas_spend AS g (seller_id, network, day, fee)
    SELECT coalesce(seller_id, ''), net, (paid_at AT TIME ZONE 'UTC')::date, sum(shares[array_position(ids, id)])
    FROM settlements WHERE id = ANY (ids) GROUP BY 1
  ON CONFLICT (seller_id, network, day) DO UPDATE SET fee = g.fee + excluded.fee;
END $$;

CREATE FUNCTION refuse(net text, refusals jsonb) RETURNS jsonb LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
  r record;
  move jsonb;
  moves jsonb[];
BEGIN
  PERFORM lock_network(net);
  FOR r IN SELECT * FROM jsonb_to_recordset(refusals) AS t(id uuid, transaction text, reason text, message text) LOOP
    UPDATE settlements s SET status = 'failed', reason = r.reason, message = r.message
      WHERE id = r.id AND status = 'queued' AND transaction_hash IS NOT DISTINCT FROM r.transaction
      RETURNING move_of(s) INTO move;
    IF FOUND THEN
      moves := moves || move;
    END IF;
  END LOOP;
  RETURN changes('{}'::text[], moves);
END $$;

-- Names the stored transactions by hash, as the worker knows no id yet.
CREATE FUNCTION submit(net text, drafts jsonb, raws bytea[]) RETURNS jsonb
LANGUAGE plpgsql SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  d record;
  place integer := 0;
  new_id bigint;
  stored text[];
  -- Each settlement, with the id and hash of its transaction.
  carried uuid[];
  carriers bigint[];
  hashes text[];
  moves jsonb[];
BEGIN
  PERFORM lock_network(net);
  FOR d IN SELECT * FROM jsonb_to_recordset(drafts)
    AS t(wallet text, nonce bigint, after bigint, attempt jsonb, ids uuid[])
  LOOP
    place := place + 1;
    CONTINUE WHEN d.ids && carried OR cardinality(d.ids) <>
      (SELECT count(*) FILTER (WHERE status = 'queued') FROM settlements WHERE id = ANY (d.ids));
    IF d.after IS NOT NULL THEN
      CONTINUE WHEN d.after <> coalesce((SELECT next_nonce FROM wallets WHERE network = net AND address = d.wallet), 0);
    END IF;

    INSERT INTO transactions (network, wallet, nonce, status, settlement_ids, attempts, raw, hash)
      VALUES (net, d.wallet, d.nonce, 'pending', d.ids, jsonb_build_array(d.attempt), raws[place], d.attempt ->> 'hash')
      ON CONFLICT DO NOTHING RETURNING id INTO new_id;
    CONTINUE WHEN NOT FOUND;

    IF d.after IS NOT NULL THEN
      INSERT INTO wallets VALUES (net, d.wallet, d.nonce + 1)
        ON CONFLICT (network, address) DO UPDATE SET next_nonce = excluded.next_nonce;
    END IF;
    stored := stored || (d.attempt ->> 'hash');
    carried := carried || d.ids;
    carriers := carriers || array_fill(new_id, ARRAY[cardinality(d.ids)]);
    hashes := hashes || array_fill(d.attempt ->> 'hash', ARRAY[cardinality(d.ids)]);
  END LOOP;

  WITH moved AS (
    UPDATE settlements s SET status = 'submitted', transaction_id = carriers[array_position(carried, id)],
      transaction_hash = hashes[array_position(carried, id)]
    WHERE id = ANY (carried) RETURNING move_of(s) AS move)
  SELECT array_agg(move) INTO moves FROM moved;
  RETURN changes(stored, moves);
END $$;

CREATE FUNCTION add_attempt(net text, tx bigint, attempts_seen integer, attempt jsonb, bytes bytea) RETURNS jsonb
LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
  carried uuid[];
BEGIN
  PERFORM lock_network(net);
  UPDATE transactions SET attempts = attempts || attempt, raw = bytes, hash = attempt ->> 'hash'
    WHERE id = tx AND status = 'pending' AND jsonb_array_length(attempts) = attempts_seen
    RETURNING settlement_ids INTO carried;
  IF NOT FOUND THEN
    RETURN changes('{}'::text[], NULL);
  END IF;
  UPDATE settlements SET transaction_hash = attempt ->> 'hash'
    WHERE id = ANY (carried) AND transaction_id = tx AND status = 'submitted' AND NOT attempt @> '{"cancels": true}';
  RETURN changes(ARRAY[tx], NULL);
END $$;

CREATE TYPE outcome AS (id uuid, status text, log_index integer, strikes integer, reason text, message text,
  tx bigint, hash text, height bigint, share numeric);

-- No two of the receipts may carry the same settlement.
CREATE FUNCTION confirm(net text, receipts jsonb) RETURNS jsonb LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
  asked bigint[] := ARRAY(SELECT (r ->> 'id')::bigint FROM jsonb_array_elements(receipts) r);
  mined bigint[];
  outcomes outcome[];
  ids uuid[];
  shares numeric[];
  moved_ids uuid[];
  moves jsonb[];
BEGIN
  PERFORM lock_network(net);
  WITH done AS (
    UPDATE transactions t
    SET status = 'mined', hash = r.hash, height = r.height, block_hash = r.block_hash, fee = r.fee, mined_at = now()
    FROM jsonb_to_recordset(receipts) AS r(id bigint, hash text, height bigint, block_hash text, fee numeric, outcomes jsonb)
    WHERE t.id = ANY (asked) AND t.id = r.id AND t.status = 'pending' RETURNING r.*, t.settlement_ids AS carried)
  SELECT ARRAY(SELECT id FROM done), ARRAY(
    SELECT (o.id, o.status, o.log_index, coalesce(o.strikes, 0), o.reason, o.message, done.id, done.hash, done.height,
      fee_share(done.fee, array_position(carried, o.id), cardinality(carried)))::outcome
    FROM done, jsonb_populate_recordset(NULL::outcome, done.outcomes) o)
  INTO mined, outcomes;
  SELECT array_agg(id), array_agg(share) INTO ids, shares FROM unnest(outcomes);
  PERFORM record_spend(net, ids, shares, now());

  WITH moved AS (
    UPDATE settlements s SET status = o.status, transaction_id = o.tx, log_index = o.log_index,
      transaction_hash = CASE WHEN o.status = 'queued' THEN s.transaction_hash ELSE o.hash END,
      strikes = s.strikes + o.strikes, min_height = greatest(s.min_height, o.height),
      reason = o.reason, message = o.message, fee = s.fee + o.share
    FROM unnest(outcomes) o
    WHERE s.id = ANY (ids) AND s.id = o.id AND CASE
      WHEN s.status = 'submitted' AND s.transaction_id = o.tx THEN true
      -- Mined again after a reorg, a transaction can move what it had failed to. The chain has the last
      -- word, unless another row has since taken the claim or the identifier.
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
  RETURN changes(mined, moves);
END $$;

CREATE FUNCTION drop_transaction(net text, tx bigint, attempts_seen integer, seen_at bigint, why text, explanation text)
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

CREATE FUNCTION adopt(net text, settlement uuid, tx_hash text, tx_height bigint, tx_block text, log integer)
RETURNS jsonb LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
  new_id bigint;
  move jsonb;
BEGIN
  PERFORM lock_network(net);
  IF NOT EXISTS (SELECT FROM settlements WHERE id = settlement AND status = 'queued')
     OR EXISTS (SELECT FROM settlements WHERE transaction_hash = tx_hash AND network = net AND log_index = log) THEN
    RETURN changes('{}'::text[], NULL);
  END IF;
  INSERT INTO transactions (network, status, settlement_ids, attempts, hash, height, block_hash, mined_at)
    VALUES (net, 'mined', ARRAY[settlement], '[]', tx_hash, tx_height, tx_block, now()) RETURNING id INTO new_id;
  UPDATE settlements s SET status = 'settled', transaction_id = new_id, transaction_hash = tx_hash, log_index = log
    WHERE id = settlement RETURNING move_of(s) INTO move;
  RETURN changes(ARRAY[new_id], ARRAY[move]);
END $$;

CREATE FUNCTION finalize(net text, asked bigint[], seen_in text[]) RETURNS jsonb
LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
  final bigint[];
  carried uuid[];
  moves jsonb[];
BEGIN
  PERFORM lock_network(net);
  WITH done AS (
    UPDATE transactions SET status = 'finalized', raw = NULL
    WHERE id = ANY (asked) AND status = 'mined' AND block_hash IS NOT DISTINCT FROM seen_in[array_position(asked, id)]
    RETURNING id, settlement_ids)
  SELECT ARRAY(SELECT id FROM done), ARRAY(SELECT unnest(settlement_ids) FROM done) INTO final, carried;
  WITH moved AS (
    UPDATE settlements s SET status = 'finalized'
    WHERE id = ANY (carried) AND transaction_id = ANY (final) AND status = 'settled' RETURNING move_of(s) AS move)
  SELECT array_agg(move) INTO moves FROM moved;
  RETURN changes(final, moves);
END $$;

CREATE FUNCTION reopen(net text, tx bigint, seen_in text) RETURNS jsonb
LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
  t transactions;
  shares numeric[];
  moves jsonb[];
BEGIN
  PERFORM lock_network(net);
  SELECT * INTO t FROM transactions WHERE id = tx AND status = 'mined' AND block_hash IS NOT DISTINCT FROM seen_in;
  IF NOT FOUND THEN
    RETURN changes('{}'::text[], NULL);
  END IF;
  UPDATE transactions SET status = CASE WHEN wallet IS NULL THEN 'dropped' ELSE 'pending' END,
    height = NULL, block_hash = NULL, fee = 0, mined_at = NULL WHERE id = tx;
  shares := ARRAY(SELECT -fee_share(t.fee, place, cardinality(t.settlement_ids))
                  FROM generate_subscripts(t.settlement_ids, 1) place);
  IF t.fee > 0 THEN
    PERFORM record_spend(net, t.settlement_ids, shares, t.mined_at);
    UPDATE settlements SET fee = fee + shares[array_position(t.settlement_ids, id)] WHERE id = ANY (t.settlement_ids);
  END IF;
  -- Those that it failed to move wait for it again too: sent anew or refused, they could race its return.
  WITH moved AS (
    UPDATE settlements s SET status = CASE WHEN t.wallet IS NULL THEN 'queued' ELSE 'submitted' END,
      reorged = reorged OR status = 'settled', log_index = NULL, min_height = height
    WHERE id = ANY (t.settlement_ids) AND transaction_id = tx AND status IN ('settled', 'queued')
    RETURNING move_of(s) AS move)
  SELECT array_agg(move) INTO moves FROM moved;
  RETURN changes(ARRAY[tx], moves);
END $$;
