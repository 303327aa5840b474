-- Fees: which settlements and sellers are charged for a transaction, and the cool-down of a payer that wastes one.

-- The part of a fee that falls to the settlement at `place` (from 1) of `count`. The parts add up exactly.
CREATE OR REPLACE FUNCTION fee_share(fee numeric, place integer, count integer) RETURNS numeric LANGUAGE sql IMMUTABLE AS $$
  SELECT div(fee, greatest(count, 1)) + CASE WHEN place = 1 THEN mod(fee, greatest(count, 1)) ELSE 0 END
$$;

-- Adds each settlement's share of a fee to its seller's total for the day.
CREATE OR REPLACE FUNCTION record_spend(net text, ids uuid[], shares numeric[], paid_at timestamptz) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  INSERT INTO gas_spend AS g (seller_id, network, day, fee, changed_at)
    SELECT coalesce(seller_id, ''), net, (paid_at AT TIME ZONE 'UTC')::date, sum(share), clock_timestamp()
    FROM unnest(ids, shares) AS each(id, share), LATERAL (SELECT seller_id FROM settlements s WHERE s.id = each.id OFFSET 0) s
    GROUP BY 1
  ON CONFLICT (seller_id, network, day) DO UPDATE SET fee = g.fee + excluded.fee, changed_at = excluded.changed_at;
END $$;

-- The fees paid for a seller on this UTC day. `changed_at` finds the row past its old versions: see totals.sql.
CREATE OR REPLACE FUNCTION spent_today(net text, seller text) RETURNS numeric
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET enable_sort = off AS $$
BEGIN
  RETURN coalesce((SELECT fee FROM gas_spend
    WHERE seller_id = coalesce(seller, '') AND network = net AND day = (now() AT TIME ZONE 'UTC')::date
    ORDER BY changed_at DESC LIMIT 1), 0);
END $$;

-- Charges a mined transaction's fee to its settlements and their sellers, or with a `direction` of -1 takes it back.
-- If `charged_to` is set, that settlement bears all of it.
CREATE OR REPLACE FUNCTION book_fee(t transactions, direction integer) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
  ids uuid[] := CASE WHEN t.charged_to IS NULL THEN t.settlement_ids ELSE ARRAY[t.charged_to] END;
  shares numeric[] := ARRAY(
    SELECT direction * fee_share(t.fee, place, cardinality(ids)) FROM generate_subscripts(ids, 1) place);
BEGIN
  PERFORM record_spend(t.network, ids, shares, t.mined_at);
  UPDATE settlements SET fee = fee + shares[array_position(ids, id)] WHERE id = ANY (ids);
END $$;

-- Called for a settlement that has just failed after costing a fee. It is charged the whole fee of each transaction
-- that carried it and moved nothing, and its payer gets a fault. The payer cools down at once if the payment
-- `reverted` for no visible cause. Otherwise, as when the payer moved the funds, it cools down from the third fault.
-- A cool-down also fails the payer's unsent payments, whose moves are returned.
CREATE OR REPLACE FUNCTION blame(net text, culprit uuid, reverted boolean) RETURNS jsonb[] LANGUAGE plpgsql AS $$
DECLARE
  s settlements;
  t transactions;
  f payer_faults;
  moves jsonb[];
BEGIN
  SELECT * INTO s FROM settlements WHERE id = culprit;
  FOR t IN SELECT * FROM transactions
    WHERE id = ANY (s.wasted_in) AND status IN ('mined', 'finalized') AND charged_to IS NULL
  LOOP
    PERFORM book_fee(t, -1);
    UPDATE transactions SET charged_to = culprit WHERE id = t.id RETURNING * INTO t;
    PERFORM book_fee(t, 1);
  END LOOP;

  DELETE FROM payer_faults WHERE network = net AND faulted_at < now() - interval '1 day';
  IF reverted THEN
    INSERT INTO reverted_payments VALUES (net, s.key, s.reason, s.message, s.expires_at) ON CONFLICT DO NOTHING;
  END IF;

  -- Payments that were under way together count as one fault.
  INSERT INTO payer_faults AS old VALUES (net, s.payer, 1, now(), now())
    ON CONFLICT (network, payer) DO UPDATE SET faults = old.faults + 1, faulted_at = now()
    WHERE old.faulted_at < s.created_at;
  SELECT * INTO f FROM payer_faults WHERE network = net AND payer = s.payer;
  IF NOT reverted AND f.faults < 3 THEN
    RETURN '{}';
  END IF;
  -- A minute, doubled with each further fault, up to 64.
  UPDATE payer_faults SET cools_until = now() + interval '1 minute' * 2 ^ least(f.faults - 1, 6)
    WHERE network = net AND payer = s.payer;

  WITH moved AS (
    UPDATE settlements q SET status = 'failed', reason = 'payer_cooling_down',
      message = 'Another payment of this payer failed on chain, so this one was not sent. Pay again later.'
    WHERE network = net AND funds_account = s.funds_account AND status = 'queued' AND payer = s.payer
      AND transaction_hash IS NULL AND seen_spent IS NOT TRUE
    RETURNING move_of(q) AS move)
  SELECT coalesce(array_agg(move), '{}') INTO moves FROM moved;
  RETURN moves;
END $$;

-- Admission reserves the fee of one try only. Of the queued settlements that have already cost a fee, this returns
-- those whose next try does not fit their seller's budget now. `exhausted` means that it will not fit even when the
-- seller's other open payments are done.
CREATE OR REPLACE FUNCTION retries_over_budget(net text, ids uuid[]) RETURNS TABLE (id uuid, exhausted boolean)
LANGUAGE sql STABLE AS $$
  WITH retries AS (
    SELECT id, coalesce(seller_id, '') AS seller, gas_budget, fee_estimate,
      sum(fee_estimate) OVER (PARTITION BY seller_id ORDER BY id) AS with_earlier
    FROM settlements WHERE id = ANY (ids) AND fee > 0 AND gas_budget IS NOT NULL),
  sellers AS MATERIALIZED (
    SELECT seller, spent_today(net, seller) AS spent,
      (SELECT coalesce(sum(fee_estimate), 0) FROM settlements
       WHERE network = net AND status IN ('queued', 'submitted') AND coalesce(seller_id, '') = seller
         AND (status = 'submitted' OR fee = 0)) AS reserved
    FROM (SELECT DISTINCT seller COLLATE "default" FROM retries) AS names(seller))
  SELECT id, spent + fee_estimate > gas_budget FROM retries r JOIN sellers s ON s.seller = r.seller
  WHERE spent + reserved + with_earlier > gas_budget
$$;
