-- Admission: adding a payment to the ledger.
-- A payment's key is held by its one settlement that has not failed, or whose success was delivered.

-- One entry of a JSON object of sums, or zero.
CREATE OR REPLACE FUNCTION tally(sums jsonb, name text) RETURNS numeric LANGUAGE sql IMMUTABLE AS $$
  SELECT coalesce((sums -> name)::numeric, 0)
$$;

-- Checks each payment against the ledger and, unless `dry_run`, queues those that pass. Returns one verdict for each,
-- in order. All are inserted by one statement, since starting it costs as much as writing several rows.
-- Sums over the open payments come from totals.sql, so the work does not grow with their number.
CREATE OR REPLACE FUNCTION admit(net text, applicants jsonb, max_backlog integer, dry_run boolean) RETURNS SETOF jsonb
LANGUAGE plpgsql SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  a record;
  verdict text;
  -- Null for a payment that has passed, or is a copy of one that has.
  verdicts jsonb[];
  ids uuid[];
  keys text[];
  backlog integer;
  seller text;
  held numeric;
  -- The payments of this call that have passed, which the totals do not hold yet.
  passed_ids uuid[];
  passed_keys text[];
  passed_sellers text[] := '{}';
  passed_funds text[] := '{}';
  -- Their amounts, summed at the first place of each name in `passed_funds`.
  passed_amounts numeric[];
  first_place integer;
  -- Their fee estimates by seller, and their amounts by the payment that they refund.
  added jsonb := '{}';
  inserted_ids uuid[];
  inserted jsonb[];
BEGIN
  IF NOT dry_run THEN
    PERFORM lock_network(net);
    PERFORM lock_payments(ARRAY(SELECT each ->> 'key' FROM jsonb_array_elements(applicants) AS each));
  END IF;
  backlog := coalesce((SELECT payments FROM open_total(net, 'network')), 0);

  FOR a IN SELECT t.*, funds_total(t.funds_account, t.asset) AS funds,
      coalesce(total.payments, 0) AS open_payments, coalesce(total.amount, 0) AS open_amount,
      coalesce(
        (SELECT jsonb_build_object('verdict', 'known', 'standing', standing_of(s)) FROM settlements s
         WHERE s.network = net AND s.key = t.key AND (s.status <> 'failed' OR s.delivered_at IS NOT NULL)),
        -- Earlier releases know this verdict, and answer with its reason.
        (SELECT '{"verdict": "reverted", "reason": "duplicate_settlement",
                  "message": "This payment was settled long ago. The buyer must sign a new one."}'::jsonb
         FROM removed_payments r WHERE r.network = net AND r.key = t.key),
        (SELECT jsonb_build_object('verdict', 'reverted', 'reason', reason, 'message', message)
         FROM reverted_payments r WHERE r.network = net AND r.key = t.key),
        (SELECT jsonb_build_object('verdict', 'cooling_down', 'seconds', ceil(extract(epoch FROM cools_until - now())))
         FROM payer_faults f WHERE f.network = net AND f.payer = t.payer AND cools_until > now())) AS on_record,
      NOT dry_run AND (
        t.began_at < (SELECT at FROM last_refusal('', '', ''))
        OR t.began_at < (SELECT at FROM last_refusal(net, t.key, t.terms))) AS refused_since
    FROM jsonb_to_recordset(applicants) AS t(
      id uuid, key text, terms text, began_at timestamptz, payer text, pay_to text, asset text, amount numeric,
      funds_account text, balance numeric, already_taken uuid[], seller_id text, payment_identifier text,
      refund_of uuid, fee_estimate numeric, gas_budget numeric, deadline timestamptz)
    LEFT JOIN open_total(net, funds_total(t.funds_account, t.asset)) total ON true
  LOOP
    ids := ids || a.id;
    keys := keys || a.key;
    IF a.on_record IS NOT NULL OR a.key = ANY (passed_keys) THEN
      verdicts := verdicts || a.on_record;
      CONTINUE;
    END IF;

    -- The deadline is checked here, not in the node: the node may have frozen before this call arrived, and a retry
    -- of the payment may have been refused since. To admit it now would undo that refusal.
    verdict := CASE
      WHEN a.deadline < clock_timestamp() OR a.refused_since THEN 'too_late'
      WHEN backlog >= max_backlog THEN 'backlog_full' END;

    -- The last tenth of the backlog is kept for payers with under ten open payments, and the last twentieth for
    -- sellers who hold under half of it, so that no one of them can shut the others out.
    seller := seller_total(a.seller_id);
    IF verdict IS NULL AND backlog >= max_backlog - max_backlog / 10
      AND a.open_payments + cardinality(array_positions(passed_funds, a.funds)) >= 10 THEN
      verdict := 'backlog_full';
    END IF;
    IF verdict IS NULL AND backlog >= max_backlog - max_backlog / 20 THEN
      SELECT 'backlog_full' INTO verdict FROM open_total(net, seller)
        WHERE payments + cardinality(array_positions(passed_sellers, seller)) >= max_backlog / 2;
    END IF;

    IF verdict IS NULL AND a.payment_identifier IS NOT NULL THEN
      SELECT 'identifier_taken' INTO verdict FROM settlements WHERE payer = a.payer AND pay_to = a.pay_to
        AND payment_identifier = a.payment_identifier AND status <> 'failed';
    END IF;

    IF verdict IS NULL AND a.refund_of IS NOT NULL THEN
      SELECT 'over_refund' INTO verdict WHERE a.amount + tally(added, a.refund_of::text)
        + (SELECT coalesce(sum(amount), 0) FROM settlements WHERE refund_of = a.refund_of AND status <> 'failed')
        > coalesce((SELECT amount FROM settlements
                    WHERE id = a.refund_of AND network = net AND step IS NULL AND status IN ('settled', 'finalized')), 0);
    END IF;

    first_place := coalesce(array_position(passed_funds, a.funds), cardinality(passed_funds) + 1);
    IF verdict IS NULL AND a.amount > 0 THEN
      held := a.open_amount + coalesce(passed_amounts[first_place], 0);
      IF a.already_taken IS NOT NULL THEN
        -- One statement reads both. Without the lock, a payment that closed in between would be taken off twice.
        SELECT coalesce((SELECT amount FROM open_total(net, a.funds)), 0) + coalesce(passed_amounts[first_place], 0)
          - coalesce(sum(amount) FILTER (WHERE status IN ('queued', 'submitted') AND network = net
                                           AND funds_total(funds_account, asset) = a.funds), 0)
          INTO held FROM settlements WHERE id = ANY (a.already_taken);
      END IF;
      verdict := CASE WHEN held + a.amount > a.balance THEN 'overdrawn' END;
    END IF;

    IF verdict IS NULL AND a.gas_budget IS NOT NULL THEN
      SELECT 'over_budget' INTO verdict WHERE coalesce((SELECT amount FROM open_total(net, seller)), 0)
        + spent_today(net, a.seller_id) + tally(added, seller) + a.fee_estimate > a.gas_budget;
    END IF;

    IF verdict IS NOT NULL OR dry_run THEN
      verdicts := verdicts || jsonb_build_object('verdict', coalesce(verdict, 'admissible'));
      CONTINUE;
    END IF;
    verdicts := verdicts || NULL::jsonb;
    backlog := backlog + 1;
    passed_ids := passed_ids || a.id;
    passed_keys := passed_keys || a.key;
    passed_sellers := passed_sellers || seller;
    passed_funds := passed_funds || a.funds;
    passed_amounts[first_place] := coalesce(passed_amounts[first_place], 0) + a.amount;
    added := added || jsonb_build_object(seller, tally(added, seller) + a.fee_estimate);
    IF a.refund_of IS NOT NULL THEN
      added := added || jsonb_build_object(a.refund_of, tally(added, a.refund_of::text) + a.amount);
    END IF;
  END LOOP;

  IF passed_ids IS NULL THEN
    RETURN QUERY SELECT unnest(verdicts);
    RETURN;
  END IF;

  -- Nothing is sent for an amount of zero, but the payment is used up all the same.
  WITH written AS (
    INSERT INTO settlements AS s (id, network, key, terms, status, scheme, payer, pay_to, asset, amount, funds_account,
      height, min_height, expires_at, solo, sender, signed, seller_id, reference, resource, payment_identifier,
      link_id, refund_of, step, channels, claimed, fee_estimate, gas_budget, reserved_for, reserved_by_key)
    SELECT id, net, key, terms, CASE WHEN amount = 0 THEN 'finalized' ELSE 'queued' END, scheme, payer, pay_to, asset,
      amount, funds_account, height, height, expires_at, solo, sender, signed, seller_id, reference, resource,
      payment_identifier, link_id, refund_of, step, channels, claimed, fee_estimate, gas_budget, reserved_for,
      reserved_by_key
    FROM jsonb_populate_recordset(NULL::settlements, applicants) WHERE id = ANY (passed_ids)
    -- A payment identifier can conflict here: with another payment of this call, or with one on another network,
    -- whose lock this call does not hold. A link's payment has none, and is left out if `admit_to_link` refuses it.
    ON CONFLICT (payer, pay_to, payment_identifier) WHERE payment_identifier IS NOT NULL AND status <> 'failed' DO NOTHING
    RETURNING id, jsonb_build_object('verdict', 'admitted', 'move', move_of(s)) AS admitted)
  SELECT array_agg(id), array_agg(admitted) INTO inserted_ids, inserted FROM written;

  RETURN QUERY SELECT coalesce(each.verdict, inserted[array_position(inserted_ids, each.id)],
      (SELECT jsonb_build_object('verdict', 'known', 'standing', standing_of(t)) FROM settlements t
       WHERE t.network = net AND t.key = each.key AND (t.status <> 'failed' OR t.delivered_at IS NOT NULL)),
      '{"verdict": "identifier_taken"}')
    FROM unnest(ids, keys, verdicts) WITH ORDINALITY AS each(id, key, verdict, place) ORDER BY place;
END $$;
