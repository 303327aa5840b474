-- Every network that a node has served, so that records keep their mode and links when one is switched off.
CREATE TABLE networks (
  id       text COLLATE "C" PRIMARY KEY,
  names    text[] NOT NULL,
  testnet  boolean NOT NULL,
  explorer text
);

-- A seller's name is its id, and never changes. The row `keyless` holds the policy of callers without a key.
CREATE TABLE sellers (
  name       text COLLATE "C" PRIMARY KEY,
  -- In lower case, by the node's rules rather than the database's locale.
  folded     text NOT NULL UNIQUE,
  policy     jsonb NOT NULL DEFAULT '{}',
  created_at timestamptz NOT NULL DEFAULT now()
);
INSERT INTO sellers (name, folded) VALUES ('keyless', 'keyless');

CREATE TABLE api_keys (
  id         text PRIMARY KEY,
  seller_id  text COLLATE "C" NOT NULL REFERENCES sellers CHECK (seller_id <> 'keyless'),
  hash       text NOT NULL UNIQUE,
  -- The key's prefix and last characters, by which its holder can tell it from others.
  hint       text NOT NULL,
  mode       text NOT NULL CHECK (mode IN ('test', 'live')),
  scopes     text[] NOT NULL,
  expires_at timestamptz,
  revoked_at timestamptz,
  created_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE denied_addresses (
  address    text PRIMARY KEY,
  created_at timestamptz NOT NULL DEFAULT now()
);

-- Replicas keep the three tables above in memory, and read them again when this changes.
CREATE TABLE access_version (version uuid NOT NULL);
INSERT INTO access_version VALUES (gen_random_uuid());

CREATE FUNCTION announce_access() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  UPDATE access_version SET version = gen_random_uuid();
  PERFORM pg_notify('tollkeeper_access', '');
  RETURN NULL;
END $$;

-- Before the statement, so that writers queue on the version's row before they lock any other.
CREATE TRIGGER announce BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON sellers
  EXECUTE FUNCTION announce_access();
CREATE TRIGGER announce BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON api_keys
  EXECUTE FUNCTION announce_access();
CREATE TRIGGER announce BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON denied_addresses
  EXECUTE FUNCTION announce_access();

-- Unlogged: a crash of Postgres only starts the minute anew.
CREATE UNLOGGED TABLE rate_windows (
  bucket  text PRIMARY KEY,
  leased  integer NOT NULL,
  ends_at timestamptz NOT NULL
) WITH (fillfactor = 50);

-- Hands a replica up to `wanted` of a minute's permits. The minute starts with its first request.
CREATE FUNCTION lease_permits(name text, per_minute integer, wanted integer,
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

-- A success is replayed from its settlement, whose `delivered_to` is this name. Only refusals are kept here.
CREATE TABLE idempotency_keys (
  name        text COLLATE "C" PRIMARY KEY,
  fingerprint text NOT NULL,
  refusal     json,
  created_at  timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX idempotency_keys_age ON idempotency_keys (created_at);
