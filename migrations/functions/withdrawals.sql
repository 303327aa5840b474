-- Transfers that empty a retired wallet.

-- Stores the transaction and gives its id. `draft` is as for `submit`. Gives null if the wallet has work that may still
-- need its coin, or if its next nonce has changed.
CREATE OR REPLACE FUNCTION submit_withdrawal(net text, draft jsonb, bytes bytea) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
  source text := draft ->> 'wallet';
  stored text;
BEGIN
  PERFORM lock_network(net);
  IF EXISTS (SELECT FROM settlements WHERE network = net AND status = 'queued' AND sender = source)
    OR EXISTS (SELECT FROM transactions WHERE network = net AND status = 'pending' AND wallet = source)
    OR EXISTS (SELECT FROM transactions WHERE network = net AND status = 'mined' AND wallet = source) THEN
    RETURN NULL;
  END IF;
  stored := submit(net, jsonb_build_array(draft || '{"ids": []}'), ARRAY[bytes]) -> 'transactions' ->> 0;
  RETURN (SELECT id FROM transactions WHERE network = net AND status = 'pending' AND hash = stored);
END $$;
