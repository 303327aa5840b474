-- Every write to a network's settlements is one function call, which takes this lock first. So moves never
-- deadlock, and a process that freezes between two statements holds nothing.
CREATE FUNCTION lock_network(network text) RETURNS void LANGUAGE sql AS $$
  SELECT pg_advisory_xact_lock(4022, hashtext(network))
$$;

-- A settlement's latest change of status.
CREATE FUNCTION move_of(s settlements) RETURNS jsonb LANGUAGE sql STABLE AS $$
  SELECT jsonb_build_object(
    'id', s.id, 'scheme', s.scheme, 'asset', s.asset, 'amount', s.amount::text, 'reorged', s.reorged,
    'from', s.history -> -2 ->> 'status', 'to', s.status, 'reason', s.reason,
    'seconds', coalesce((s.history -> -1 -> 'at')::float8 - (s.history -> -2 -> 'at')::float8, 0) / 1000)
$$;

-- What a caller needs to know of a settlement.
CREATE FUNCTION standing_of(s settlements) RETURNS jsonb LANGUAGE sql STABLE AS $$
  SELECT jsonb_build_object(
    'id', s.id, 'key', s.key, 'terms', s.terms, 'sellerId', s.seller_id, 'status', s.status, 'payer', s.payer,
    'amount', s.amount::text, 'transaction', s.transaction_hash, 'logIndex', s.log_index,
    'reason', s.reason, 'message', s.message, 'deliveredTo', s.delivered_to)
$$;

CREATE FUNCTION tally(sums jsonb, name text) RETURNS numeric LANGUAGE sql IMMUTABLE AS $$
  SELECT coalesce((sums -> name)::numeric, 0)
$$;

-- Judges each applicant against the ledger and, unless `dry_run`, queues those that pass. One verdict each.
-- A statement that writes settlements costs as much to start as several rows, so they are written in one.
CREATE FUNCTION admit(net text, applicants jsonb, max_backlog integer, dry_run boolean) RETURNS SETOF jsonb
LANGUAGE plpgsql SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  a record;
  s settlements;
  verdict text;
  -- Null for an applicant that has passed, or is a copy of one that has.
  verdicts jsonb[];
  ids uuid[];
  keys text[];
  passed_ids uuid[];
  passed_keys text[];
  backlog integer;
  -- Sums over the ledger are read once per call. `added` is what the applicants that passed add to each.
  sums jsonb := '{}';
  added jsonb := '{}';
  holder text;
  spender text;
  held numeric;
BEGIN
  IF NOT dry_run THEN
    PERFORM lock_network(net);
  END IF;
  SELECT count(*) INTO backlog FROM settlements WHERE network = net AND status IN ('queued', 'submitted');

  FOR a IN SELECT * FROM jsonb_to_recordset(applicants) AS t(
    id uuid, key text, payer text, pay_to text, asset text, amount numeric, funds_account text, balance numeric,
    already_taken uuid[], seller_id text, payment_identifier text, refund_of uuid, fee_estimate numeric,
    gas_budget numeric, deadline timestamptz)
  LOOP
    ids := ids || a.id;
    keys := keys || a.key;
    SELECT * INTO s FROM settlements
      WHERE network = net AND key = a.key AND (status <> 'failed' OR delivered_at IS NOT NULL);
    IF FOUND OR a.key = ANY (passed_keys) THEN
      verdicts := verdicts || CASE WHEN FOUND THEN jsonb_build_object('verdict', 'known', 'standing', standing_of(s)) END;
      CONTINUE;
    END IF;

    -- The deadline is checked here, as the process may have frozen on the way, and the retry been told no since.
    verdict := CASE WHEN a.deadline < clock_timestamp() THEN 'too_late' WHEN backlog >= max_backlog THEN 'backlog_full' END;

    IF verdict IS NULL AND a.payment_identifier IS NOT NULL THEN
      SELECT 'identifier_taken' INTO verdict FROM settlements WHERE payer = a.payer AND pay_to = a.pay_to
        AND payment_identifier = a.payment_identifier AND status <> 'failed';
    END IF;

    IF verdict IS NULL AND a.refund_of IS NOT NULL THEN
      SELECT 'over_refund' INTO verdict WHERE a.amount + tally(added, a.refund_of::text)
        + (SELECT coalesce(sum(amount), 0) FROM settlements WHERE refund_of = a.refund_of AND status <> 'failed')
        > coalesce((SELECT amount FROM settlements
                    WHERE id = a.refund_of AND network = net AND status IN ('settled', 'finalized')), 0);
    END IF;

    holder := a.funds_account || a.asset;
    IF verdict IS NULL AND a.amount > 0 THEN
      held := CASE WHEN a.already_taken IS NULL THEN sums -> holder END;
      IF held IS NULL THEN
        SELECT coalesce(sum(amount), 0) INTO held FROM settlements
          WHERE network = net AND funds_account = a.funds_account AND status IN ('queued', 'submitted')
            AND asset = a.asset AND id <> ALL (coalesce(a.already_taken, '{}'));
        IF a.already_taken IS NULL AND held > 0 THEN
          sums := sums || jsonb_build_object(holder, held);
        END IF;
      END IF;
      verdict := CASE WHEN held + tally(added, holder) + a.amount > a.balance THEN 'overdrawn' END;
    END IF;

    spender := 'fees of ' || coalesce(a.seller_id, '');
    IF verdict IS NULL AND a.gas_budget IS NOT NULL THEN
      IF NOT sums ? spender THEN
        sums := sums || jsonb_build_object(spender,
          (SELECT coalesce(sum(fee_estimate), 0) FROM settlements
           WHERE network = net AND status IN ('queued', 'submitted') AND seller_id IS NOT DISTINCT FROM a.seller_id)
          + (SELECT coalesce(sum(fee), 0) FROM gas_spend
             WHERE seller_id = coalesce(a.seller_id, '') AND network = net AND day = (now() AT TIME ZONE 'UTC')::date));
      END IF;
      verdict := CASE WHEN tally(sums, spender) + tally(added, spender) + a.fee_estimate > a.gas_budget THEN 'over_budget' END;
    END IF;

    IF verdict IS NOT NULL OR dry_run THEN
      verdicts := verdicts || jsonb_build_object('verdict', coalesce(verdict, 'admissible'));
      CONTINUE;
    END IF;
    verdicts := verdicts || NULL::jsonb;
    passed_ids := passed_ids || a.id;
    passed_keys := passed_keys || a.key;
    backlog := backlog + 1;
    added := added || jsonb_build_object(
      holder, tally(added, holder) + a.amount, spender, tally(added, spender) + a.fee_estimate,
      coalesce(a.refund_of::text, ''), tally(added, coalesce(a.refund_of::text, '')) + a.amount);
  END LOOP;

  IF passed_ids IS NULL THEN
    RETURN QUERY SELECT unnest(verdicts);
    RETURN;
  END IF;

  -- Nothing is sent for an amount of zero, but the payment is used up all the same.
  INSERT INTO settlements (id, network, key, terms, status, scheme, payer, pay_to, asset, amount, funds_account,
    height, min_height, expires_at, solo, sender, signed, seller_id, reference, resource, payment_identifier,
    refund_of, fee_estimate)
  SELECT id, net, key, terms, CASE WHEN amount = 0 THEN 'finalized' ELSE 'queued' END, scheme, payer, pay_to, asset,
    amount, funds_account, height, height, expires_at, solo, sender, signed, seller_id, reference, resource,
    payment_identifier, refund_of, fee_estimate
  FROM jsonb_populate_recordset(NULL::settlements, applicants) WHERE id = ANY (passed_ids)
  -- Only an identifier can conflict: with another of this call, or of a network whose lock we do not hold.
  ON CONFLICT DO NOTHING;

  RETURN QUERY SELECT coalesce(each.verdict,
      (SELECT CASE WHEN t.id = each.id THEN jsonb_build_object('verdict', 'admitted', 'move', move_of(t))
                   ELSE jsonb_build_object('verdict', 'known', 'standing', standing_of(t)) END
       FROM settlements t
       WHERE t.network = net AND t.key = each.key AND (t.status <> 'failed' OR t.delivered_at IS NOT NULL)),
      '{"verdict": "identifier_taken"}')
    FROM unnest(ids, keys, verdicts) WITH ORDINALITY AS each(id, key, verdict, place) ORDER BY place;
END $$;

-- Gives each success to the first caller that asks for it.
CREATE FUNCTION deliver(net text, ids uuid[], recipients text[]) RETURNS SETOF jsonb
LANGUAGE plpgsql SET enable_seqscan = off AS $$
BEGIN
  PERFORM lock_network(net);
  UPDATE settlements SET delivered_to = recipients[array_position(ids, id)], delivered_at = now()
    WHERE id = ANY (ids) AND status IN ('settled', 'finalized') AND delivered_at IS NULL;
  RETURN QUERY SELECT standing_of(s) FROM settlements s WHERE id = ANY (ids);
END $$;

-- Takes a success back from a caller that hung up before it could be told.
CREATE FUNCTION undeliver(net text, settlement uuid, recipient text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM lock_network(net);
  UPDATE settlements SET delivered_to = NULL, delivered_at = NULL
    WHERE id = settlement AND delivered_to = recipient AND status <> 'failed';
END $$;

-- Fails the settlements that no transaction has ever carried, and tells how all of them stand.
CREATE FUNCTION withdraw(net text, ids uuid[], why text, explanation text) RETURNS jsonb
LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
  moves jsonb;
BEGIN
  PERFORM lock_network(net);
  WITH moved AS (
    UPDATE settlements s SET status = 'failed', reason = why, message = explanation
    WHERE id = ANY (ids) AND status = 'queued' AND transaction_hash IS NULL
    RETURNING move_of(s) AS move)
  SELECT coalesce(jsonb_agg(move), '[]') INTO moves FROM moved;
  RETURN jsonb_build_object('moves', moves,
    'standings', (SELECT jsonb_agg(standing_of(s)) FROM settlements s WHERE id = ANY (ids)));
END $$;
