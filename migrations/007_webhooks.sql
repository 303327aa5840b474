CREATE TABLE webhooks (
  id           text PRIMARY KEY,
  seller_id    text COLLATE "C" NOT NULL REFERENCES sellers,
  mode         text NOT NULL,
  -- A seller has few of these, which is what limits its webhooks.
  slot         smallint NOT NULL,
  url          text NOT NULL,
  secret       text NOT NULL,
  events       text[] NOT NULL,
  -- Rounds in a row in which the receiver answered nothing.
  silences     integer NOT NULL DEFAULT 0,
  paused_until timestamptz NOT NULL DEFAULT now(),
  created_at   timestamptz NOT NULL DEFAULT now(),
  UNIQUE (seller_id, mode, slot)
);

-- No foreign key: its lock would let the deletion of a webhook hold up, or fail, a payment.
CREATE TABLE webhook_deliveries (
  webhook_id      text COLLATE "C" NOT NULL,
  id              text COLLATE "C" NOT NULL DEFAULT 'msg_'
    || lpad(to_hex((extract(epoch FROM clock_timestamp()) * 1e6)::bigint), 14, '0')
    || right(gen_random_uuid()::text, 12),
  event           json NOT NULL,
  status          text NOT NULL DEFAULT 'pending' CHECK (status IN ('pending', 'delivered', 'failed')),
  attempts        smallint NOT NULL DEFAULT 0,
  next_attempt_at timestamptz NOT NULL DEFAULT now(),
  last_status     smallint,
  last_problem    text,
  created_at      timestamptz NOT NULL DEFAULT now(),
  PRIMARY KEY (webhook_id, id)
) WITH (autovacuum_vacuum_scale_factor = 0.02, autovacuum_vacuum_threshold = 20000);

CREATE INDEX webhook_deliveries_due ON webhook_deliveries (webhook_id, next_attempt_at) WHERE status = 'pending';
CREATE INDEX webhook_deliveries_age ON webhook_deliveries (created_at);

-- Runs within the move itself, so there is an event exactly when there was a move. It waits for no lock.
CREATE FUNCTION write_webhook_events() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  net networks;
  kind text;
  data jsonb;
BEGIN
  IF NOT EXISTS (SELECT FROM webhooks WHERE seller_id = NEW.seller_id) THEN
    RETURN NULL;
  END IF;
  SELECT * INTO net FROM networks WHERE id = NEW.network;
  data := record_of(NEW, net.explorer);

  FOREACH kind IN ARRAY CASE
    -- A payment of zero is final as it is admitted.
    WHEN TG_OP = 'INSERT' THEN '{settled, finalized}'
    WHEN OLD.status = 'settled' AND NEW.status <> 'finalized' THEN '{reorged}'
    WHEN NEW.status = 'settled' AND NEW.refund_of IS NOT NULL THEN '{settled, refunded}'
    WHEN NEW.status = 'queued' THEN '{}'
    ELSE ARRAY[NEW.status]
  END LOOP
    IF kind = 'refunded' THEN
      SELECT record_of(s, net.explorer)::jsonb || jsonb_build_object('refund', data) INTO data
        FROM settlements s WHERE id = NEW.refund_of;
    END IF;
    INSERT INTO webhook_deliveries (webhook_id, event)
      SELECT id, json_build_object('type', 'settlement.' || kind, 'timestamp', iso(clock_timestamp()), 'data', data)
      FROM webhooks
      WHERE seller_id = NEW.seller_id AND (mode = 'test') = net.testnet AND 'settlement.' || kind = ANY (events);
  END LOOP;
  RETURN NULL;
END $$;

CREATE TRIGGER tell_admission AFTER INSERT ON settlements FOR EACH ROW
  WHEN (NEW.seller_id IS NOT NULL AND NEW.status = 'finalized') EXECUTE FUNCTION write_webhook_events();
CREATE TRIGGER tell_move AFTER UPDATE OF status ON settlements FOR EACH ROW
  WHEN (NEW.seller_id IS NOT NULL AND OLD.status <> NEW.status) EXECUTE FUNCTION write_webhook_events();
