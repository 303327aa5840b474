CREATE TABLE request_counts (
  seller_id text NOT NULL,
  day       date NOT NULL,
  mode      text NOT NULL,
  phase     text NOT NULL,
  requests  bigint NOT NULL,
  refusals  bigint NOT NULL,
  errors    bigint NOT NULL,
  total_ms  float8 NOT NULL,
  max_ms    float8 NOT NULL,
  PRIMARY KEY (seller_id, day, mode, phase)
) WITH (fillfactor = 50);

-- What was paid, by the UTC day on which the payment was admitted.
CREATE TABLE volume (
  seller_id text NOT NULL,
  day       date NOT NULL,
  network   text COLLATE "C" NOT NULL,
  asset     text NOT NULL,
  refund    boolean NOT NULL,
  count     bigint NOT NULL,
  amount    numeric NOT NULL,
  PRIMARY KEY (seller_id, day, network, asset, refund)
);

-- Changes that are not yet in `volume`. An append without an index costs a payment less than a shared row would.
CREATE TABLE volume_changes (LIKE volume);

CREATE FUNCTION count_volume() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  direction integer := CASE WHEN NEW.status IN ('settled', 'finalized') THEN 1 ELSE -1 END;
BEGIN
  INSERT INTO volume_changes VALUES (coalesce(NEW.seller_id, 'keyless'), (NEW.created_at AT TIME ZONE 'UTC')::date,
    NEW.network, NEW.asset, NEW.refund_of IS NOT NULL, direction, direction * NEW.amount);
  RETURN NULL;
END $$;

CREATE TRIGGER count_admission AFTER INSERT ON settlements FOR EACH ROW
  WHEN (NEW.status IN ('settled', 'finalized')) EXECUTE FUNCTION count_volume();
CREATE TRIGGER count_move AFTER UPDATE OF status ON settlements FOR EACH ROW
  WHEN ((OLD.status IN ('settled', 'finalized')) <> (NEW.status IN ('settled', 'finalized')))
  EXECUTE FUNCTION count_volume();
