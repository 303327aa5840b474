-- The workers' moves. Each returns `{ transactions, moves }`: the transactions it changed, and the
-- settlements whose status it changed. A row that is no longer as the worker read it is left alone.

CREATE FUNCTION changes(transactions anyarray, moves jsonb[]) RETURNS jsonb LANGUAGE sql STABLE AS $$
  SELECT jsonb_build_object('transactions', coalesce(transactions::text[], '{}'), 'moves', coalesce(moves, '{}'))
$$;

-- The part of a fee that falls to the settlement at `place` (from 1) of `count`. The parts add up exactly.
CREATE FUNCTION fee_share(fee numeric, place integer, count integer) RETURNS numeric LANGUAGE sql IMMUTABLE AS $$
  SELECT div(fee, greatest(count, 1)) + CASE WHEN place = 1 THEN mod(fee, greatest(count, 1)) ELSE 0 END
$$;

CREATE FUNCTION record_spend(net text, ids uuid[], total numeric, paid_at timestamptz) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off AS $$
BEGIN
  INSERT INTO gas_spend AS g (seller_id, network, day, fee)
    SELECT coalesce(seller_id, ''), net, (paid_at AT TIME ZONE 'UTC')::date,
           sum(fee_share(total, array_position(ids, id), cardinality(ids)))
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
LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
  d record;
  place integer := 0;
  new_id bigint;
  stored text[];
  moves jsonb[];
BEGIN
  PERFORM lock_network(net);
  FOR d IN SELECT * FROM jsonb_to_recordset(drafts)
    AS t(wallet text, nonce bigint, after bigint, attempt jsonb, ids uuid[])
  LOOP
    place := place + 1;
    CONTINUE WHEN cardinality(d.ids) <>
      (SELECT count(*) FILTER (WHERE status = 'queued') FROM settlements WHERE id = ANY (d.ids));
    CONTINUE WHEN d.after <> coalesce((SELECT next_nonce FROM wallets WHERE network = net AND address = d.wallet), 0);

    INSERT INTO transactions (network, wallet, nonce, status, settlement_ids, attempts, raw, hash)
      VALUES (net, d.wallet, d.nonce, 'pending', d.ids, jsonb_build_array(d.attempt), raws[place], d.attempt ->> 'hash')
      ON CONFLICT DO NOTHING RETURNING id INTO new_id;
    CONTINUE WHEN NOT FOUND;

    IF d.after IS NOT NULL THEN
      INSERT INTO wallets VALUES (net, d.wallet, d.nonce + 1)
        ON CONFLICT (network, address) DO UPDATE SET next_nonce = excluded.next_nonce;
    END IF;
    WITH moved AS (
      UPDATE settlements s SET status = 'submitted', transaction_id = new_id, transaction_hash = d.attempt ->> 'hash'
      WHERE id = ANY (d.ids) RETURNING move_of(s) AS move)
    SELECT moves || array_agg(move) INTO moves FROM moved;
    stored := stored || (d.attempt ->> 'hash');
  END LOOP;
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

CREATE FUNCTION confirm(net text, receipts jsonb) RETURNS jsonb LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
  r record;
  o record;
  carried uuid[];
  share numeric;
  move jsonb;
  mined bigint[];
  moves jsonb[];
BEGIN
  PERFORM lock_network(net);
  FOR r IN SELECT * FROM jsonb_to_recordset(receipts)
    AS t(id bigint, hash text, height bigint, block_hash text, fee numeric, outcomes jsonb)
  LOOP
    UPDATE transactions
      SET status = 'mined', hash = r.hash, height = r.height, block_hash = r.block_hash, fee = r.fee, mined_at = now()
      WHERE id = r.id AND status = 'pending' RETURNING settlement_ids INTO carried;
    CONTINUE WHEN NOT FOUND;
    mined := mined || r.id;
    PERFORM record_spend(net, carried, r.fee, now());

    FOR o IN SELECT * FROM jsonb_to_recordset(r.outcomes)
      AS t(id uuid, status text, log_index integer, strikes integer, reason text, message text)
    LOOP
      share := fee_share(r.fee, array_position(carried, o.id), cardinality(carried));
      UPDATE settlements s SET status = o.status, transaction_id = r.id, log_index = o.log_index,
          transaction_hash = CASE WHEN o.status = 'queued' THEN s.transaction_hash ELSE r.hash END,
          strikes = s.strikes + coalesce(o.strikes, 0), min_height = greatest(min_height, r.height),
          reason = o.reason, message = o.message, fee = fee + share
        WHERE id = o.id AND (
          status = 'submitted' AND transaction_id = r.id
          -- Mined again after a reorg, a transaction can move what it had failed to. The chain has the last
          -- word, unless another row has since taken the claim or the identifier.
          OR o.status = 'settled' AND status IN ('queued', 'submitted')
          OR o.status = 'settled' AND status = 'failed'
            AND NOT EXISTS (SELECT FROM settlements t WHERE t.network = net AND t.key = s.key AND t.id <> s.id
                            AND (t.status <> 'failed' OR t.delivered_at IS NOT NULL))
            AND NOT EXISTS (SELECT FROM settlements t WHERE t.payer = s.payer AND t.pay_to = s.pay_to
                            AND t.payment_identifier = s.payment_identifier AND t.status <> 'failed'))
        RETURNING move_of(s) INTO move;
      IF FOUND THEN
        moves := moves || move;
      ELSE
        UPDATE settlements SET fee = fee + share WHERE id = o.id;
      END IF;
    END LOOP;
  END LOOP;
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

CREATE FUNCTION finalize(net text, seen jsonb) RETURNS jsonb LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
  r record;
  carried uuid[];
  moves jsonb[];
BEGIN
  PERFORM lock_network(net);
  FOR r IN SELECT * FROM jsonb_to_recordset(seen) AS t(id bigint, block_hash text) LOOP
    UPDATE transactions SET status = 'finalized', raw = NULL
      WHERE id = r.id AND status = 'mined' AND block_hash IS NOT DISTINCT FROM r.block_hash
      RETURNING settlement_ids INTO carried;
    CONTINUE WHEN NOT FOUND;
    WITH moved AS (
      UPDATE settlements s SET status = 'finalized'
      WHERE id = ANY (carried) AND transaction_id = r.id AND status = 'settled' RETURNING move_of(s) AS move)
    SELECT moves || array_agg(move) INTO moves FROM moved;
  END LOOP;
  RETURN changes('{}'::text[], moves);
END $$;

CREATE FUNCTION reopen(net text, tx bigint, seen_in text) RETURNS jsonb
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
    height = NULL, block_hash = NULL, fee = 0, mined_at = NULL WHERE id = tx;
  IF t.fee > 0 THEN
    PERFORM record_spend(net, t.settlement_ids, -t.fee, t.mined_at);
    UPDATE settlements
      SET fee = fee - fee_share(t.fee, array_position(t.settlement_ids, id), cardinality(t.settlement_ids))
      WHERE id = ANY (t.settlement_ids);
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
