-- What a worker writes before it broadcasts. Each function returns `{ transactions, moves }`: the transactions that
-- it changed, and the settlements whose status it changed. A row that has changed since the worker read it is left
-- alone.

-- Builds that result, for the functions here and in outcomes.sql.
CREATE OR REPLACE FUNCTION changes(transactions anyarray, moves jsonb[]) RETURNS jsonb LANGUAGE sql STABLE AS $$
  SELECT jsonb_build_object('transactions', coalesce(transactions::text[], '{}'), 'moves', coalesce(moves, '{}'))
$$;

-- `queued -> submitted`. Stores each transaction with its nonce and all its settlements, or not at all. It is skipped
-- if one of its settlements is no longer queued, or has been sent and queued again since the worker read it, or if the
-- wallet's next nonce is no longer `after`. Returns the hashes of those stored, which alone may be broadcast.
CREATE OR REPLACE FUNCTION submit(net text, drafts jsonb, raws bytea[]) RETURNS jsonb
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
    AS t(wallet text, nonce bigint, after bigint, attempt jsonb, ids uuid[], last_hashes text[])
  LOOP
    place := place + 1;
    CONTINUE WHEN d.ids && carried OR cardinality(d.ids) <>
      (SELECT count(*) FILTER (WHERE status = 'queued' AND (d.last_hashes IS NULL
         OR transaction_hash IS NOT DISTINCT FROM d.last_hashes[array_position(d.ids, id)]))
       FROM settlements WHERE id = ANY (d.ids));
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

-- Records a replacement of a pending transaction, unless another was added since the worker read it.
CREATE OR REPLACE FUNCTION add_attempt(net text, tx bigint, attempts_seen integer, attempt jsonb, bytes bytea) RETURNS jsonb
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

-- `queued -> failed`, unless a transaction has carried the settlement since the worker read it.
CREATE OR REPLACE FUNCTION refuse(net text, refusals jsonb) RETURNS jsonb LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
  r record;
  move jsonb;
  moves jsonb[];
BEGIN
  PERFORM lock_network(net);
  FOR r IN SELECT * FROM jsonb_to_recordset(refusals)
    AS t(id uuid, transaction text, reason text, message text, fault text)
  LOOP
    UPDATE settlements s SET status = 'failed', reason = r.reason, message = r.message
      WHERE id = r.id AND status = 'queued' AND transaction_hash IS NOT DISTINCT FROM r.transaction
      RETURNING move_of(s) INTO move;
    CONTINUE WHEN NOT FOUND;
    moves := moves || move;
    IF r.fault IS NOT NULL THEN
      moves := moves || blame(net, r.id, r.fault = 'reverted');
    END IF;
  END LOOP;
  RETURN changes('{}'::text[], moves);
END $$;

-- Marks queued settlements whose nonces were seen spent at `heights`. Their money may have moved, so `withdraw`
-- leaves them alone, and a read of the chain from before that height cannot refuse them.
CREATE OR REPLACE FUNCTION mark_spent(net text, ids uuid[], heights bigint[]) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off AS $$
BEGIN
  PERFORM lock_network(net);
  UPDATE settlements SET seen_spent = true, min_height = greatest(min_height, heights[array_position(ids, id)])
    WHERE id = ANY (ids) AND status = 'queued' AND seen_spent IS NULL;
END $$;

-- Sets a wallet's next nonce back to `chain_nonce`, the chain's at block `seen_at`, and drops its pending
-- transactions, of which `first_tx` has the lowest nonce. Changes nothing if the ledger holds a transaction of the
-- wallet that this block may not reflect yet.
CREATE OR REPLACE FUNCTION rewind_nonce(net text, first_tx bigint, chain_nonce bigint, seen_at bigint) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
  first transactions;
  t transactions;
  dropped bigint[];
  moves jsonb[];
BEGIN
  PERFORM lock_network(net);
  SELECT * INTO first FROM transactions WHERE id = first_tx AND status = 'pending';
  IF NOT FOUND
    OR EXISTS (SELECT FROM transactions WHERE network = net AND wallet = first.wallet AND nonce >= chain_nonce
               AND status IN ('pending', 'mined') AND (status = 'mined' OR nonce < first.nonce))
    OR seen_at < (SELECT height FROM transactions WHERE network = net AND wallet = first.wallet
                  AND status = 'finalized' ORDER BY id DESC LIMIT 1) THEN
    RETURN changes('{}'::text[], NULL);
  END IF;
  FOR t IN SELECT * FROM transactions
    WHERE network = net AND wallet = first.wallet AND status = 'pending' AND nonce >= first.nonce
  LOOP
    dropped := dropped || t.id;
    moves := moves || ARRAY(SELECT jsonb_array_elements(
      drop_transaction(net, t.id, jsonb_array_length(t.attempts), seen_at, NULL, NULL) -> 'moves'));
  END LOOP;
  UPDATE wallets SET next_nonce = chain_nonce WHERE network = net AND address = first.wallet;
  RETURN changes(dropped, moves);
END $$;
