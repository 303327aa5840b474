-- Payment links: admitting their payments, counting them, changing a link, and calls to a proxy's upstream.

-- Held while a link's payment is admitted or a link is changed. A link spans networks, so a network's lock is not
-- enough. There is one lock for all links, since two admissions could take theirs in opposite orders.
CREATE OR REPLACE FUNCTION lock_links() RETURNS void LANGUAGE sql AS $$
  SELECT pg_advisory_xact_lock(4022, hashtext('links'))
$$;

-- A payment counts against `max_payments` from its admission until it has failed.
CREATE OR REPLACE FUNCTION link_status(l links) RETURNS text LANGUAGE sql STABLE AS $$
  SELECT CASE
    WHEN l.deleted THEN 'deleted'
    WHEN l.disabled THEN 'disabled'
    WHEN l.expires_at <= now() THEN 'expired'
    WHEN l.max_payments IS NULL THEN 'active'
    WHEN l.max_payments <= (SELECT sum(pending + paid) FROM link_totals WHERE link_id = l.id) THEN 'sold_out'
    ELSE 'active' END
$$;

-- Trigger: takes one of the link's slots in the statement that admits the payment. The row is left out if the link
-- is closed or no longer has these terms, or if the payment has failed before for another link or buyer: it may have
-- been broadcast then, and so be public.
CREATE OR REPLACE FUNCTION admit_to_link() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  goods uuid;
BEGIN
  PERFORM lock_links();
  SELECT goods_id INTO goods FROM links l WHERE id = NEW.link_id AND link_status(l) = 'active'
    AND accepts @> jsonb_build_array(jsonb_build_object(
      'network', NEW.network, 'asset', NEW.asset, 'payTo', NEW.pay_to, 'amount', NEW.amount::text));
  IF NOT FOUND OR EXISTS (SELECT FROM link_purchases p JOIN settlements s ON s.id = p.settlement_id
                          WHERE p.key = NEW.key AND s.network = NEW.network AND s.terms <> NEW.terms) THEN
    RETURN NULL;
  END IF;
  INSERT INTO link_purchases (settlement_id, key, goods_id) VALUES (NEW.id, NEW.key, goods);
  INSERT INTO link_totals AS t (link_id, network, asset, pay_to, amount, pending)
    VALUES (NEW.link_id, NEW.network, NEW.asset, NEW.pay_to, NEW.amount, 1)
    ON CONFLICT ON CONSTRAINT link_totals_pkey DO UPDATE SET pending = t.pending + 1, admitted_at = now();
  RETURN NEW;
END $$;

DROP TRIGGER IF EXISTS admit_to_link ON settlements;
CREATE TRIGGER admit_to_link BEFORE INSERT ON settlements FOR EACH ROW
  WHEN (NEW.link_id IS NOT NULL) EXECUTE FUNCTION admit_to_link();

-- Trigger: keeps a link's totals as its payments and their refunds change status.
CREATE OR REPLACE FUNCTION count_for_link() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  more_pending integer := (NEW.status IN ('queued', 'submitted'))::integer - (OLD.status IN ('queued', 'submitted'))::integer;
  more_paid integer := (NEW.status IN ('settled', 'finalized'))::integer - (OLD.status IN ('settled', 'finalized'))::integer;
BEGIN
  IF NEW.refund_of IS NOT NULL AND more_paid <> 0 THEN
    UPDATE link_totals t SET refunded = refunded + more_paid * NEW.amount FROM settlements s WHERE s.id = NEW.refund_of
      AND (t.link_id, t.network, t.asset, t.pay_to, t.amount) = (s.link_id, s.network, s.asset, s.pay_to, s.amount);
  ELSIF NEW.link_id IS NOT NULL AND (more_pending <> 0 OR more_paid <> 0) THEN
    UPDATE link_totals SET pending = pending + more_pending, paid = paid + more_paid
      WHERE (link_id, network, asset, pay_to, amount) = (NEW.link_id, NEW.network, NEW.asset, NEW.pay_to, NEW.amount);
    IF NEW.status = 'failed' THEN
      DELETE FROM link_passes WHERE settlement_id = NEW.id;
    END IF;
  END IF;
  RETURN NULL;
END $$;

DROP TRIGGER IF EXISTS count_for_link ON settlements;
CREATE TRIGGER count_for_link AFTER UPDATE OF status ON settlements FOR EACH ROW
  WHEN (NEW.link_id IS NOT NULL OR NEW.refund_of IS NOT NULL) EXECUTE FUNCTION count_for_link();

-- Creates a link or, given the revision that was read, replaces it. Its catalogue entries are replaced with it.
-- `new_deliver` is null if the goods stay as they are.
CREATE OR REPLACE FUNCTION save_link(fields jsonb, new_deliver jsonb, new_body bytea, entries jsonb, max_listed integer)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
  given links := jsonb_populate_record(NULL::links, fields);
  stored links;
BEGIN
  PERFORM lock_links();
  SELECT * INTO stored FROM links WHERE id = given.id;
  IF stored.revision IS DISTINCT FROM given.revision THEN
    RETURN 'stale';
  END IF;
  IF given.listed AND stored.listed IS NOT TRUE AND max_listed <= (
      SELECT count(DISTINCT link_id) FROM listings WHERE seller_id = given.seller_id) THEN
    RETURN 'catalogue_full';
  END IF;
  given.goods_id := CASE WHEN new_deliver IS NULL THEN stored.goods_id ELSE gen_random_uuid() END;

  IF stored.id IS NULL THEN
    -- A deleted link gives up its slug to its own seller, unless a buyer may still collect or replay there.
    UPDATE links l SET slug = NULL WHERE lower(slug) = lower(given.slug) AND deleted AND seller_id = given.seller_id
      AND NOT EXISTS (SELECT FROM settlements WHERE link_id = l.id AND status <> 'failed'
                      AND coalesce(delivered_at > now() - interval '24 hours', true));
    INSERT INTO links (id, slug, seller_id, mode, title, description, metadata, price, accepts, goods_id,
      max_payments, expires_at, disabled, listed)
    VALUES (given.id, given.slug, given.seller_id, given.mode, given.title, given.description, given.metadata,
      given.price, given.accepts, given.goods_id, given.max_payments, given.expires_at, given.disabled, given.listed)
    ON CONFLICT DO NOTHING;
    IF NOT FOUND THEN
      RETURN 'slug_taken';
    END IF;
  ELSE
    UPDATE links SET title = given.title, description = given.description, metadata = given.metadata,
      price = given.price, accepts = given.accepts, goods_id = given.goods_id, max_payments = given.max_payments,
      expires_at = given.expires_at, disabled = given.disabled, listed = given.listed, deleted = given.deleted,
      revision = revision + 1
    WHERE id = given.id;
    UPDATE link_goods SET replaced = true WHERE id = stored.goods_id AND (given.deleted OR new_deliver IS NOT NULL);
  END IF;
  INSERT INTO link_goods (id, deliver, body) SELECT given.goods_id, new_deliver, new_body WHERE new_deliver IS NOT NULL;

  DELETE FROM listings WHERE link_id = given.id;
  INSERT INTO listings (settlement_id, link_id, entry, digest, published, seller_id, pay_to, network, scheme, type, item, words)
  SELECT gen_random_uuid(), given.id, given.id, given.id, true, given.seller_id, e.pay_to, e.network, 'exact', 'http',
    e.item, to_tsvector('english', e.words)
  FROM jsonb_to_recordset(entries) AS e(pay_to text, network text, item text, words text);
  RETURN 'saved';
END $$;

-- Lets one request at a time call the upstream for a payment that is paid and not delivered. The hold runs out unless
-- it is renewed, so a crash costs the buyer one try. A reservation counts as it does in `deliver`.
CREATE OR REPLACE FUNCTION start_upstream_try(settlement uuid, recipient text, max_tries integer, hold interval)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
  p link_purchases;
  s settlements;
BEGIN
  SELECT * INTO p FROM link_purchases WHERE settlement_id = settlement FOR UPDATE;
  SELECT * INTO s FROM settlements WHERE id = settlement;
  IF s.id IS NULL OR s.delivered_at IS NOT NULL THEN
    RETURN 'delivered';
  END IF;
  IF p.held_until > now() OR s.status NOT IN ('settled', 'finalized')
     OR s.reserved_for <> recipient AND (s.history -> -1 -> 'at')::float8 / 1000 >= extract(epoch FROM now()) - 2 THEN
    RETURN 'wait';
  END IF;
  IF p.tries >= max_tries THEN
    RETURN 'exhausted';
  END IF;
  UPDATE link_purchases SET tries = tries + 1, held_by = recipient, held_until = now() + hold
    WHERE settlement_id = settlement;
  RETURN 'started';
END $$;

-- Keeps two keys in use: one that signs, and its successor, which verifiers thus know before it signs anything.
-- `rotate` retires the first. `revoke` deletes every key, and so voids every pass.
CREATE OR REPLACE FUNCTION renew_pass_keys(action text, fresh jsonb) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(4022, hashtext('pass keys'));
  DELETE FROM pass_keys WHERE action = 'revoke' OR retired AND needed_until < now();
  UPDATE pass_keys SET retired = true
    WHERE action = 'rotate' AND place = (SELECT min(place) FROM pass_keys WHERE NOT retired);
  INSERT INTO pass_keys (jwk)
    SELECT * FROM jsonb_array_elements(fresh) LIMIT 2 - (SELECT count(*) FROM pass_keys WHERE NOT retired);
END $$;
