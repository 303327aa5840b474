-- Final refusals. Each is recorded, so that `admit` turns away any call for the same payment that began before it.
-- Anyone can cause one at no cost, so they take no network lock, and only so many are kept.

-- Makes the admission and the refusal of one payment take turns. The order is fixed, so two calls never deadlock.
CREATE OR REPLACE FUNCTION lock_payments(keys text[]) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(4023, lock) FROM (SELECT hashtext(key) FROM unnest(keys) AS key ORDER BY 1) AS each(lock);
END $$;

-- When the payment was last refused. With three empty strings: the time of the newest refusal that is no longer kept.
CREATE OR REPLACE FUNCTION last_refusal(net text, payment_key text, payment_terms text) RETURNS TABLE (at timestamptz)
LANGUAGE sql STABLE AS $$
  SELECT at FROM recent_refusals
  WHERE hashtextextended(key || terms, 0) = hashtextextended(payment_key || payment_terms COLLATE "C", 0)
    AND network = net AND key = payment_key AND terms = payment_terms
  ORDER BY at DESC LIMIT 1
$$;

-- Records that these payments are being refused. Returns the settlements that already hold any of the keys: the node
-- answers from those, and does not refuse.
CREATE OR REPLACE FUNCTION decline(net text, keys text[], all_terms text[]) RETURNS SETOF jsonb
LANGUAGE plpgsql SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  PERFORM lock_payments(keys);
  PERFORM note_refusals(net, keys, all_terms);
  RETURN QUERY SELECT standing_of(s) FROM settlements s
    WHERE network = net AND key = ANY (keys) AND (status <> 'failed' OR delivered_at IS NOT NULL);
END $$;

-- Times are cut to whole milliseconds, as the nodes' own are. The newest 100,000 refusals are kept. Older ones make way
-- a thousand at a time for one row with the latest of their times, and no call that began before it is admitted.
CREATE OR REPLACE FUNCTION note_refusals(net text, keys text[], all_terms text[]) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  thousandth bigint;
BEGIN
  WITH noted AS (
    INSERT INTO recent_refusals (network, key, terms, at)
      SELECT net, key, terms, date_trunc('milliseconds', clock_timestamp())
      FROM (SELECT DISTINCT * FROM unnest(keys, all_terms)) AS each(key, terms)
      RETURNING id)
  SELECT max(id) INTO thousandth FROM noted WHERE id % 1000 = 0;
  IF thousandth IS NULL THEN
    RETURN;
  END IF;
  -- The range is wider than one step, since a thousandth id may have gone to a call that failed.
  WITH dropped AS (
    DELETE FROM recent_refusals WHERE id = ANY (ARRAY(SELECT id FROM recent_refusals
      WHERE id BETWEEN thousandth - 105000 AND thousandth - 100000 FOR UPDATE SKIP LOCKED)) RETURNING at)
  INSERT INTO recent_refusals (network, key, terms, at) SELECT '', '', '', max(at) FROM dropped HAVING count(*) > 0;
END $$;

-- Trigger: a settlement that fails counts as a refusal of its payment.
CREATE OR REPLACE FUNCTION note_failure() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  PERFORM note_refusals(NEW.network, ARRAY[NEW.key], ARRAY[NEW.terms]);
  RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER note_failure AFTER UPDATE OF status ON settlements FOR EACH ROW
  WHEN (NEW.status = 'failed' AND OLD.status <> 'failed') EXECUTE FUNCTION note_failure();
