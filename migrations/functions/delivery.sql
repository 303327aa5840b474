-- Delivery: giving each success to exactly one caller, and withdrawing payments that were not sent in time.
-- A "recipient" here is the name of a caller of /settle, not the address that is paid.

-- This is where a success is given out once. The UPDATE sets `delivered_to` only while `delivered_at` is null, under
-- the network's lock, and a node answers `success: true` only to the caller named there.
-- A reserved success goes to the caller that it is reserved for, and any other to the first that asks. A waiting
-- caller learns of its success within a second. So after two seconds, a reservation that is not for an idempotency
-- key is taken to belong to a dead replica, and is ignored.
CREATE OR REPLACE FUNCTION deliver(net text, ids uuid[], recipients text[]) RETURNS SETOF jsonb
LANGUAGE plpgsql SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  asking text[] := ARRAY(SELECT id || recipient FROM unnest(ids, recipients) AS each(id, recipient));
BEGIN
  PERFORM lock_network(net);
  UPDATE settlements SET delivered_at = now(),
      delivered_to = CASE WHEN id || reserved_for = ANY (asking) THEN reserved_for ELSE recipients[array_position(ids, id)] END
    WHERE id = ANY (ids) AND unindexed(status) IN ('settled', 'finalized') AND delivered_at IS NULL
      AND (reserved_for IS NULL OR id || reserved_for = ANY (asking)
           OR NOT reserved_by_key AND (history -> -1 -> 'at')::float8 / 1000 < extract(epoch FROM now()) - 2);
  -- A success that is reserved for an idempotency key is reported to other callers as already delivered.
  RETURN QUERY SELECT CASE WHEN reserved_by_key AND delivered_at IS NULL AND status IN ('settled', 'finalized')
      THEN standing_of(s) || jsonb_build_object('deliveredTo', reserved_for) ELSE standing_of(s) END
    FROM settlements s WHERE id = ANY (ids);
END $$;

-- Undoes a delivery whose caller hung up before the answer was written, so that a retry can collect the success.
CREATE OR REPLACE FUNCTION undeliver(net text, settlement uuid, recipient text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM lock_network(net);
  UPDATE settlements SET delivered_to = NULL, delivered_at = NULL
    WHERE id = settlement AND delivered_to = recipient AND status <> 'failed';
END $$;

-- Ends the reservations of calls that ended without their success. One for an idempotency key is kept.
CREATE OR REPLACE FUNCTION release_reservations(net text, ids uuid[], recipients text[]) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off AS $$
BEGIN
  PERFORM lock_network(net);
  UPDATE settlements SET reserved_for = NULL
    WHERE id = ANY (ids) AND reserved_for = ANY (recipients) AND NOT reserved_by_key;
END $$;

-- Fails those of the settlements whose money cannot have moved: they are queued, no transaction has carried them, and
-- their nonce was not seen spent. Returns the moves, and the state of every settlement asked for.
CREATE OR REPLACE FUNCTION withdraw(net text, ids uuid[], why text, explanation text) RETURNS jsonb
LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
  moves jsonb;
BEGIN
  PERFORM lock_network(net);
  WITH moved AS (
    UPDATE settlements s SET status = 'failed', reason = why, message = explanation
    WHERE id = ANY (ids) AND unindexed(status) = 'queued' AND transaction_hash IS NULL AND seen_spent IS NOT TRUE
    RETURNING move_of(s) AS move)
  SELECT coalesce(jsonb_agg(move), '[]') INTO moves FROM moved;
  RETURN jsonb_build_object('moves', moves,
    'standings', (SELECT jsonb_agg(standing_of(s)) FROM settlements s WHERE id = ANY (ids)));
END $$;
