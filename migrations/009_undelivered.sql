-- A success is here only until its caller is told, so counting these never reads the many that await finality.
CREATE INDEX settlements_undelivered ON settlements (network, created_at)
  WHERE status IN ('settled', 'finalized') AND delivered_at IS NULL;
