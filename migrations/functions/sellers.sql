-- Sellers' access, records, totals and webhooks.

-- Trigger: tells replicas to read the keys, policies and deny list again.
CREATE OR REPLACE FUNCTION announce_access() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  UPDATE access_version SET version = gen_random_uuid();
  PERFORM pg_notify('tollkeeper_access', '');
  RETURN NULL;
END $$;

-- Rate limits: grants a replica up to `wanted` of the requests that are allowed in a minute. The minute starts with
-- its first request.
CREATE OR REPLACE FUNCTION lease_permits(name text, per_minute integer, wanted integer,
  OUT granted integer, OUT unleased integer, OUT ends_in_ms float8) LANGUAGE plpgsql AS $$
DECLARE
  w rate_windows;
BEGIN
  INSERT INTO rate_windows AS old VALUES (name, 0, now() + interval '1 minute')
    ON CONFLICT (bucket) DO UPDATE SET
      leased = CASE WHEN old.ends_at > now() THEN old.leased ELSE 0 END,
      ends_at = CASE WHEN old.ends_at > now() THEN old.ends_at ELSE excluded.ends_at END
    RETURNING * INTO w;
  granted := least(wanted, greatest(per_minute - w.leased, 0));
  unleased := greatest(per_minute - w.leased - granted, 0);
  ends_in_ms := extract(epoch FROM w.ends_at - clock_timestamp()) * 1000;
  UPDATE rate_windows SET leased = leased + granted WHERE bucket = name AND granted > 0;
END $$;

-- A moment in ISO 8601, in UTC.
CREATE OR REPLACE FUNCTION iso(moment timestamptz) RETURNS text LANGUAGE sql STABLE AS $$
  SELECT to_char(moment AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')
$$;

-- A settlement as its seller sees it, in lists and in webhooks.
CREATE OR REPLACE FUNCTION record_of(s settlements, explorer text) RETURNS json LANGUAGE sql STABLE AS $$
  SELECT json_build_object(
    'id', s.id, 'createdAt', iso(s.created_at), 'seller', seller_name(s.seller_id), 'status', s.status,
    'network', s.network, 'scheme', scheme_of(s.scheme, s.step), 'asset', s.asset, 'amount', s.amount::text,
    'payer', s.payer, 'payTo', s.pay_to, 'transaction', s.transaction_hash, 'logIndex', s.log_index,
    'explorerUrl', replace(explorer, '{hash}', s.transaction_hash), 'fee', s.fee::text,
    'reason', s.reason, 'message', s.message, 'reorged', s.reorged, 'deliveredAt', iso(s.delivered_at),
    'reference', s.reference, 'resource', s.resource, 'paymentIdentifier', s.payment_identifier,
    'refundOf', s.refund_of, 'step', s.step, 'channels', s.channels, 'claimed', s.claimed::text,
    'link', s.link_id)
$$;

-- Trigger: notes a payment that enters or leaves the paid states, for the daily totals. Of a channel's steps, only
-- what is claimed counts.
CREATE OR REPLACE FUNCTION count_volume() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  direction integer := CASE WHEN NEW.status IN ('settled', 'finalized') THEN 1 ELSE -1 END;
BEGIN
  IF NEW.claimed = 0 THEN
    RETURN NULL;
  END IF;
  INSERT INTO volume_changes VALUES (coalesce(NEW.seller_id, 'keyless'), (NEW.created_at AT TIME ZONE 'UTC')::date,
    NEW.network, NEW.asset, NEW.refund_of IS NOT NULL, direction, direction * coalesce(NEW.claimed, NEW.amount));
  RETURN NULL;
END $$;

-- Trigger: writes the webhook events for a change of status. It runs in the same database transaction, so an event
-- exists exactly when the change was committed. It waits for no lock.
CREATE OR REPLACE FUNCTION write_webhook_events() RETURNS trigger LANGUAGE plpgsql AS $$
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
