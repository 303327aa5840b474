-- A seller's id, which is `sellers.name` and never changes, and the name by which people know it.

-- The current name of the seller with this id. Null stands for callers without a key.
CREATE OR REPLACE FUNCTION seller_name(seller text) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN coalesce((SELECT current_name FROM sellers WHERE name = seller), seller, 'keyless');
END $$;

-- Trigger: gives a new seller the default policy, and an id of its own if a renamed seller holds its name as an id.
-- As a trigger it also covers the sellers that replicas of earlier releases create.
CREATE OR REPLACE FUNCTION prepare_seller() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  IF EXISTS (SELECT FROM sellers WHERE name = NEW.name AND folded <> NEW.folded) THEN
    NEW.current_name := NEW.name;
    NEW.name := NEW.name || '#' || left(gen_random_uuid()::text, 8);
  END IF;
  NEW.policy := coalesce((SELECT policy FROM default_policy), NEW.policy);
  RETURN NEW;
END $$;

CREATE OR REPLACE TRIGGER prepare_seller BEFORE INSERT ON sellers FOR EACH ROW EXECUTE FUNCTION prepare_seller();
