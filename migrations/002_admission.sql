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

-- Judges each applicant against the ledger and, unless `dry_run`, queues those that pass. One verdict each.
CREATE FUNCTION admit(net text, applicants jsonb, max_backlog integer, dry_run boolean) RETURNS SETOF jsonb
LANGUAGE plpgsql SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  a record;
  s settlements;
  backlog integer;
  -- Sums over open settlements are read once per call, then kept current here.
  held_by jsonb := '{}';
  spent_by jsonb := '{}';
  holder text;
  seller text;
  held numeric;
  spent numeric;
BEGIN
  IF NOT dry_run THEN
    PERFORM lock_network(net);
  END IF;
  SELECT count(*) INTO backlog FROM settlements WHERE network = net AND status IN ('queued', 'submitted');

  FOR a IN SELECT * FROM jsonb_to_recordset(applicants) AS t(
    id uuid, key text, terms text, scheme text, payer text, pay_to text, asset text, amount numeric,
    funds_account text, balance numeric, already_taken uuid[], height bigint, expires_at timestamptz,
    solo boolean, sender text, signed jsonb, seller_id text, reference text, resource text,
    payment_identifier text, refund_of uuid, fee_estimate numeric, gas_budget numeric, deadline timestamptz)
  LOOP
    SELECT * INTO s FROM settlements
      WHERE network = net AND key = a.key AND (status <> 'failed' OR delivered_at IS NOT NULL);
    IF FOUND THEN
      RETURN NEXT jsonb_build_object('verdict', 'known', 'standing', standing_of(s));
      CONTINUE;
    END IF;

    -- Checked here, as its process may have frozen on the way. The caller's retry may have been told no since.
    IF a.deadline < clock_timestamp() THEN
      RETURN NEXT '{"verdict": "too_late"}'::jsonb;
      CONTINUE;
    END IF;

    IF backlog >= max_backlog THEN
      RETURN NEXT '{"verdict": "backlog_full"}'::jsonb;
      CONTINUE;
    END IF;

    IF a.payment_identifier IS NOT NULL THEN
      IF EXISTS (SELECT FROM settlements WHERE payer = a.payer AND pay_to = a.pay_to
                 AND payment_identifier = a.payment_identifier AND status <> 'failed') THEN
        RETURN NEXT '{"verdict": "identifier_taken"}'::jsonb;
        CONTINUE;
      END IF;
    END IF;

    IF a.refund_of IS NOT NULL THEN
      IF a.amount + (SELECT coalesce(sum(amount), 0) FROM settlements
                     WHERE refund_of = a.refund_of AND status <> 'failed')
         > coalesce((SELECT amount FROM settlements
                     WHERE id = a.refund_of AND network = net AND status IN ('settled', 'finalized')), 0) THEN
        RETURN NEXT '{"verdict": "over_refund"}'::jsonb;
        CONTINUE;
      END IF;
    END IF;

    holder := a.funds_account || a.asset;
    held := CASE WHEN a.already_taken IS NULL THEN held_by -> holder END;
    IF held IS NULL THEN
      SELECT coalesce(sum(amount), 0) INTO held FROM settlements
        WHERE network = net AND funds_account = a.funds_account AND status IN ('queued', 'submitted')
          AND asset = a.asset AND id <> ALL (coalesce(a.already_taken, '{}'));
    END IF;
    IF a.amount > 0 AND held + a.amount > a.balance THEN
      RETURN NEXT '{"verdict": "overdrawn"}'::jsonb;
      CONTINUE;
    END IF;

    seller := coalesce(a.seller_id, '');
    spent := spent_by -> seller;
    IF a.gas_budget IS NOT NULL AND spent IS NULL THEN
      spent := (SELECT coalesce(sum(fee_estimate), 0) FROM settlements
                WHERE network = net AND status IN ('queued', 'submitted') AND coalesce(seller_id, '') = seller)
             + (SELECT coalesce(sum(fee), 0) FROM gas_spend
                WHERE seller_id = seller AND network = net AND day = (now() AT TIME ZONE 'UTC')::date);
      spent_by := spent_by || jsonb_build_object(seller, spent);
    END IF;
    IF spent + a.fee_estimate > a.gas_budget THEN
      RETURN NEXT '{"verdict": "over_budget"}'::jsonb;
      CONTINUE;
    END IF;

    IF dry_run THEN
      RETURN NEXT '{"verdict": "admissible"}'::jsonb;
      CONTINUE;
    END IF;

    -- Nothing is sent for an amount of zero, but the payment is used up all the same.
    INSERT INTO settlements (id, network, key, terms, status, scheme, payer, pay_to, asset, amount, funds_account,
      height, min_height, expires_at, solo, sender, signed, seller_id, reference, resource, payment_identifier,
      refund_of, fee_estimate)
    VALUES (a.id, net, a.key, a.terms, CASE WHEN a.amount = 0 THEN 'finalized' ELSE 'queued' END, a.scheme,
      a.payer, a.pay_to, a.asset, a.amount, a.funds_account, a.height, a.height, a.expires_at, a.solo, a.sender,
      a.signed, a.seller_id, a.reference, a.resource, a.payment_identifier, a.refund_of, a.fee_estimate)
    -- The identifier spans networks, so this network's lock does not cover it.
    ON CONFLICT DO NOTHING RETURNING * INTO s;
    IF NOT FOUND THEN
      RETURN NEXT '{"verdict": "identifier_taken"}'::jsonb;
      CONTINUE;
    END IF;

    backlog := backlog + 1;
    held_by := CASE WHEN a.already_taken IS NULL THEN held_by || jsonb_build_object(holder, held + a.amount)
                    ELSE held_by - holder END;
    IF spent IS NOT NULL THEN
      spent_by := spent_by || jsonb_build_object(seller, spent + a.fee_estimate);
    END IF;
    RETURN NEXT jsonb_build_object('verdict', 'admitted', 'move', move_of(s));
  END LOOP;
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
