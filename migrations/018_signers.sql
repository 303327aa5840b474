-- Remote signers: which workers can reach them, and the signatures that they must not make twice.
-- Functions: 27af774400e2eefb

-- Each worker renews its rows every few seconds. `replica` is a random id that lasts as long as its process.
CREATE TABLE signer_reports (
  replica     uuid NOT NULL,
  address     text NOT NULL,
  works       boolean NOT NULL,
  reported_at timestamptz NOT NULL DEFAULT now(),
  PRIMARY KEY (replica, address)
);

-- Finds the transaction that was sent for an earlier, failed settlement of the same payment.
CREATE INDEX settlements_failed_sent ON settlements (key) WHERE status = 'failed' AND transaction_hash IS NOT NULL;
