-- Running totals of the open settlements, so that admission never adds them up. Triggers keep them, so they hold
-- whichever release or statement writes a settlement.
--
-- While a backup holds a snapshot, Postgres keeps every old version of a row, and a look-up by name would visit them
-- all. So the index ends in `changed_at`, and a read takes the last entry, which is the current version.

-- No row if the name has no open payment and has had none of late.
CREATE OR REPLACE FUNCTION open_total(net text, total text)
RETURNS TABLE (payments integer, submitted integer, amount numeric, place tid) LANGUAGE sql STABLE AS $$
  SELECT payments, submitted, amount, ctid FROM open_totals WHERE network = net AND name = total
  ORDER BY changed_at DESC LIMIT 1
$$;

CREATE OR REPLACE FUNCTION seller_total(seller text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
  SELECT 'seller ' || coalesce(seller, '')
$$;

CREATE OR REPLACE FUNCTION funds_total(account text, asset text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
  SELECT 'funds ' || account || ' ' || asset
$$;

-- Trigger, once for each statement: writes each total that the statement changed.
CREATE OR REPLACE FUNCTION count_open() RETURNS trigger
LANGUAGE plpgsql SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  entries open_change[] := '{}';
  changes open_totals[];
  net text;
BEGIN
  IF TG_OP = 'TRUNCATE' THEN
    DELETE FROM open_totals;
  END IF;
  IF TG_OP IN ('INSERT', 'UPDATE') THEN
    entries := ARRAY(SELECT (1, network, status, seller_id, funds_account, asset, amount, fee_estimate)::open_change
      FROM new_rows WHERE status IN ('queued', 'submitted'));
  END IF;
  IF TG_OP IN ('UPDATE', 'DELETE') THEN
    entries := entries || ARRAY(SELECT (-1, network, status, seller_id, funds_account, asset, amount, fee_estimate)::open_change
      FROM old_rows WHERE status IN ('queued', 'submitted'));
  END IF;
  IF cardinality(entries) = 0 THEN
    RETURN NULL;
  END IF;

  changes := ARRAY(SELECT (network, name, NULL, payments, submitted, amount)::open_totals FROM (
      SELECT network, 'network', sum(direction), 0, 0 FROM unnest(entries) GROUP BY network
      UNION ALL
      SELECT network, seller_total(seller_id), sum(direction), sum(direction * (status = 'submitted')::integer),
        sum(direction * fee_estimate)
      FROM unnest(entries) GROUP BY network, seller_id
      UNION ALL
      SELECT network, funds_total(funds_account, asset), sum(direction), 0, sum(direction * amount)
      FROM unnest(entries) GROUP BY network, funds_account, asset
    ) AS sums(network, name, payments, submitted, amount) WHERE (payments, submitted, amount) <> (0, 0, 0));

  -- Our functions hold the lock already. A statement from elsewhere may not.
  FOR net IN SELECT DISTINCT network FROM unnest(changes) ORDER BY 1 LOOP
    PERFORM lock_network(net);
  END LOOP;
  WITH changed AS MATERIALIZED (SELECT *, (SELECT place FROM open_total(network, name)) FROM unnest(changes)),
  updated AS (
    UPDATE open_totals t SET changed_at = clock_timestamp(), payments = t.payments + c.payments,
      submitted = t.submitted + c.submitted, amount = t.amount + c.amount
    FROM changed c WHERE t.ctid = c.place)
  INSERT INTO open_totals (network, name, payments, submitted, amount)
    SELECT network, name, payments, submitted, amount FROM changed WHERE place IS NULL;
  RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER count_open_inserts AFTER INSERT ON settlements
  REFERENCING NEW TABLE AS new_rows EXECUTE FUNCTION count_open();
CREATE OR REPLACE TRIGGER count_open_updates AFTER UPDATE ON settlements
  REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows EXECUTE FUNCTION count_open();
CREATE OR REPLACE TRIGGER count_open_deletes AFTER DELETE ON settlements
  REFERENCING OLD TABLE AS old_rows EXECUTE FUNCTION count_open();
CREATE OR REPLACE TRIGGER count_open_truncates AFTER TRUNCATE ON settlements EXECUTE FUNCTION count_open();

-- Deletes up to `most` totals that are down to zero, and returns how many. One that is newer than some snapshot stays,
-- since without it a look-up would visit all its old versions.
CREATE OR REPLACE FUNCTION delete_empty_totals(most integer) RETURNS integer LANGUAGE plpgsql AS $$
DECLARE
  oldest_snapshot integer := (SELECT max(age(backend_xmin)) FROM pg_stat_activity WHERE datname = current_database());
  empty record;
  deleted integer := 0;
BEGIN
  FOR empty IN SELECT network, array_agg(ctid) AS places
    FROM (SELECT network, ctid FROM open_totals WHERE payments = 0 AND age(xmin) > oldest_snapshot LIMIT most) t
    GROUP BY 1 ORDER BY 1
  LOOP
    PERFORM lock_network(empty.network);
    DELETE FROM open_totals WHERE ctid = ANY (empty.places) AND network = empty.network AND payments = 0;
    deleted := deleted + cardinality(empty.places);
  END LOOP;
  RETURN deleted;
END $$;
