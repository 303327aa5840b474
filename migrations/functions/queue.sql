-- Which queued settlements are sent next. The work depends on how many are asked for, not on how many are open.

-- A payment counts as expiring at most ten seconds after its admission, so that short-lived ones cannot starve it.
-- The index `settlements_queued` has the same expression.
CREATE OR REPLACE FUNCTION due_at(expires_at timestamptz, created_at timestamptz) RETURNS timestamp
LANGUAGE sql IMMUTABLE AS $$
  SELECT least(expires_at AT TIME ZONE 'UTC', created_at AT TIME ZONE 'UTC' + interval '10 seconds')
$$;

-- For a queue of more than `size`: the payments that can be next. They are those of each seller that are due first,
-- and those of each paying account that expire first. Of more than `size` accounts, it takes the ones that follow
-- `after_account`, and `last_account` says where the next call should go on.
CREATE OR REPLACE FUNCTION queue_heads(net text, size integer, skipped uuid[], after_account text,
  OUT ids uuid[], OUT last_account text)
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  sellers text[];
  accounts text[];
BEGIN
  -- Each step is one look-up in an index, which passes over all the payments of the name before.
  sellers := ARRAY(WITH RECURSIVE walk(name) AS (
      SELECT min(coalesce(seller_id, '')) FROM settlements WHERE network = net AND status = 'queued'
      UNION ALL
      SELECT (SELECT min(coalesce(seller_id, '')) FROM settlements
              WHERE network = net AND status = 'queued' AND coalesce(seller_id, '') > name)
      FROM walk WHERE name IS NOT NULL)
    SELECT name FROM walk WHERE name IS NOT NULL LIMIT size);
  -- This walk wraps round, and UNION ends it when an account comes up again.
  accounts := ARRAY(WITH RECURSIVE walk(name, started) AS (
      SELECT after_account COLLATE "C", false
      UNION
      SELECT coalesce(
        (SELECT funds_account FROM settlements WHERE network = net AND status = 'queued' AND funds_account > name
         ORDER BY funds_account LIMIT 1),
        (SELECT funds_account FROM settlements WHERE network = net AND status = 'queued'
         ORDER BY funds_account LIMIT 1)), true
      FROM walk)
    SELECT name FROM walk WHERE started LIMIT size);
  last_account := accounts[cardinality(accounts)];

  ids := ARRAY(
    SELECT id FROM unnest(sellers) AS seller, LATERAL (
      SELECT id FROM settlements WHERE network = net AND status = 'queued' AND coalesce(seller_id, '') = seller
        AND id NOT IN (SELECT unnest(skipped))
      ORDER BY due_at(expires_at, created_at) LIMIT least(size, 2 * size / cardinality(sellers))) s
    UNION ALL
    SELECT id FROM unnest(accounts) AS account, LATERAL (
      SELECT id FROM settlements WHERE network = net AND status = 'queued' AND funds_account = account
        AND id NOT IN (SELECT unnest(skipped))
      ORDER BY funds_account, expires_at LIMIT size / cardinality(accounts)) s);
END $$;

-- Up to `wanted` queued settlements, other than `skipped`, in a fair order: round-robin over sellers, and within a
-- seller over its payers. A submitted payment counts as a turn already taken. Within a round, the first due goes first.
CREATE OR REPLACE FUNCTION next_queued(net text, wanted integer, skipped uuid[], after_account text,
  OUT ids uuid[], OUT last_account text)
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  size integer := greatest(wanted, 100);
BEGIN
  ids := ARRAY(SELECT id FROM settlements WHERE network = net AND status = 'queued' AND id NOT IN (SELECT unnest(skipped))
    LIMIT size + 1);
  IF cardinality(ids) < 2 THEN
    RETURN;
  ELSIF cardinality(ids) > size THEN
    SELECT * INTO ids, last_account FROM queue_heads(net, size, skipped, after_account);
  END IF;

  ids := ARRAY(
    WITH heads AS MATERIALIZED (
      SELECT id, coalesce(seller_id, '') AS seller, payer, funds_account, expires_at, due_at(expires_at, created_at) AS due
      FROM settlements WHERE id = ANY (ids)),
    accounts AS MATERIALIZED (SELECT DISTINCT funds_account FROM heads),
    -- An account's submitted payments are counted only as far as its share of the pass, and as much again.
    of_accounts AS MATERIALIZED (
      SELECT funds_account, (SELECT count(*) FROM (SELECT FROM settlements s
        WHERE network = net AND status = 'submitted' AND s.funds_account = a.funds_account
        LIMIT 1 + 2 * size / (SELECT count(*) FROM accounts)) s) AS taken
      FROM accounts a),
    of_sellers AS MATERIALIZED (
      SELECT seller, coalesce((SELECT submitted FROM open_total(net, seller_total(seller))), 0) AS taken
      FROM heads GROUP BY seller),
    by_payer AS (
      SELECT id, seller, due, taken + row_number() OVER (PARTITION BY seller, payer ORDER BY expires_at, id) AS turn
      FROM heads JOIN of_accounts USING (funds_account))
    SELECT id FROM by_payer JOIN of_sellers USING (seller)
    ORDER BY taken + row_number() OVER (PARTITION BY seller ORDER BY turn, due, id), due, id LIMIT wanted);
END $$;

-- Whether another payment that deploys this payer's wallet is submitted, or is queued ahead of `settlement`.
CREATE OR REPLACE FUNCTION awaits_deployment(net text, wallet text, settlement uuid) RETURNS boolean
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off
SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  -- Comparing rows leaves `settlements_deploying` as the one index that has the order asked for.
  RETURN coalesce(
    (SELECT true FROM settlements WHERE network = net AND payer = wallet AND status IN ('queued', 'submitted')
       AND signed ? 'deployment' AND (status, id) < ('queued', settlement) ORDER BY status DESC, id DESC LIMIT 1),
    (SELECT true FROM settlements WHERE network = net AND payer = wallet AND status IN ('queued', 'submitted')
       AND signed ? 'deployment' AND status > 'queued' ORDER BY status DESC, id DESC LIMIT 1),
    false);
END $$;
