-- Sellers' changeable names, the policy that new sellers start with, and the assets that have been served.

-- `name` stays a seller's id, which every `seller_id` holds, so a rename writes this one row. `folded` follows the
-- current name. Null: the seller is still called by its id.
ALTER TABLE sellers ADD COLUMN current_name text;

-- It has one row at most.
CREATE TABLE default_policy (
  only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
  policy   jsonb NOT NULL
);

-- Every asset that a node has served, so that its records can be written in whole tokens after it is switched off.
CREATE TABLE assets (
  network  text COLLATE "C" NOT NULL,
  address  text COLLATE "C" NOT NULL,
  symbol   text NOT NULL,
  decimals integer NOT NULL,
  PRIMARY KEY (network, address)
);
