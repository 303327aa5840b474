-- Payment links: what they sell, who has bought it, and the keys that sign passes.

-- Running replicas take their tables in another order, so their moves are held off first.
SELECT lock_network(id) FROM networks ORDER BY id;

ALTER TABLE settlements ADD COLUMN link_id text COLLATE "C";
CREATE INDEX settlements_by_link ON settlements (link_id, id) WHERE link_id IS NOT NULL;

ALTER TABLE listings ADD COLUMN link_id text COLLATE "C";
CREATE INDEX listings_link ON listings (link_id) WHERE link_id IS NOT NULL;

-- A deleted link keeps its row, so that no other seller can take over its URL.
CREATE TABLE links (
  id           text COLLATE "C" PRIMARY KEY,
  -- Null once its seller has deleted it and given the slug to a new link.
  slug         text COLLATE "C",
  seller_id    text COLLATE "C" NOT NULL REFERENCES sellers,
  mode         text NOT NULL,
  title        text NOT NULL,
  description  text,
  -- JSON as text, since jsonb cannot hold \u0000.
  metadata     text,
  price        text NOT NULL,
  -- Each is { network, asset, payTo, amount }, spelt as in `settlements`.
  accepts      jsonb NOT NULL,
  goods_id     uuid NOT NULL,
  max_payments integer,
  expires_at   timestamptz,
  disabled     boolean NOT NULL,
  listed       boolean NOT NULL,
  deleted      boolean NOT NULL DEFAULT false,
  -- Authenticates its sign-in challenges.
  secret       uuid NOT NULL DEFAULT gen_random_uuid(),
  revision     integer NOT NULL DEFAULT 1,
  created_at   timestamptz NOT NULL DEFAULT now()
);
CREATE UNIQUE INDEX links_slug ON links (lower(slug));
CREATE INDEX links_by_seller ON links (seller_id, mode, id) WHERE NOT deleted;

-- What a link delivers, or once did. A row never changes, and is kept while a buyer may still collect it.
CREATE TABLE link_goods (
  id       uuid PRIMARY KEY,
  deliver  jsonb NOT NULL,
  body     bytea,
  replaced boolean NOT NULL DEFAULT false
);
CREATE INDEX link_goods_replaced ON link_goods (id) WHERE replaced;

-- A link's payments, by their terms. These outlast the settlements. A row is written only under its network's lock.
CREATE TABLE link_totals (
  link_id     text COLLATE "C" NOT NULL,
  network     text COLLATE "C" NOT NULL,
  asset       text NOT NULL,
  pay_to      text COLLATE "C" NOT NULL,
  amount      numeric(78) NOT NULL,
  pending     bigint NOT NULL,
  paid        bigint NOT NULL DEFAULT 0,
  refunded    numeric(78) NOT NULL DEFAULT 0,
  admitted_at timestamptz NOT NULL DEFAULT now(),
  PRIMARY KEY (link_id, network, asset, pay_to, amount)
) WITH (fillfactor = 50);

-- One for each settlement of a link.
CREATE TABLE link_purchases (
  settlement_id uuid PRIMARY KEY REFERENCES settlements ON DELETE CASCADE DEFERRABLE INITIALLY DEFERRED,
  -- The payment's identity, which here also finds a failed settlement.
  key           text COLLATE "C" NOT NULL,
  goods_id      uuid NOT NULL,
  -- Calls to a proxy's upstream, and the request that is making one now.
  tries         smallint NOT NULL DEFAULT 0,
  held_by       text,
  held_until    timestamptz
);
CREATE INDEX link_purchases_key ON link_purchases (key);
CREATE INDEX link_purchases_goods ON link_purchases (goods_id);

-- A pass may outlast its settlement.
CREATE TABLE link_passes (
  settlement_id uuid PRIMARY KEY,
  link_id       text COLLATE "C" NOT NULL,
  network       text NOT NULL,
  payer         text COLLATE "C" NOT NULL,
  expires_at    timestamptz NOT NULL
);
CREATE INDEX link_passes_payer ON link_passes (link_id, payer, expires_at);
CREATE INDEX link_passes_age ON link_passes (expires_at);

-- Sign-in challenges that have been answered.
CREATE TABLE used_challenges (
  nonce      text COLLATE "C" PRIMARY KEY,
  created_at timestamptz NOT NULL DEFAULT now()
);

-- The oldest key that is not retired signs. A retired one is published until its last pass has expired.
CREATE TABLE pass_keys (
  place        bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  -- The private key, with its `kid`.
  jwk          jsonb NOT NULL,
  retired      boolean NOT NULL DEFAULT false,
  needed_until timestamptz NOT NULL DEFAULT now()
) WITH (fillfactor = 50);
