-- A settlement is rewritten at every move, and with it its entry in each index that covers it. So these cover
-- only closed rows, which are written once. Open ones are few, and have `settlements_open`.
CREATE INDEX settlements_by_seller ON settlements (network, coalesce(seller_id, 'keyless'), id)
  WHERE status IN ('finalized', 'failed');
CREATE INDEX settlements_by_payer ON settlements (payer, network, id) WHERE status IN ('finalized', 'failed');
CREATE INDEX settlements_by_pay_to ON settlements (pay_to, network, id) WHERE status IN ('finalized', 'failed');
CREATE INDEX settlements_by_reference ON settlements (reference)
  WHERE status IN ('finalized', 'failed') AND reference IS NOT NULL;
-- The rare kinds of row: not yet final, failed, or never collected.
CREATE INDEX settlements_unusual ON settlements (status, network, id)
  WHERE status IN ('settled', 'failed') OR status = 'finalized' AND delivered_at IS NULL;

CREATE FUNCTION iso(moment timestamptz) RETURNS text LANGUAGE sql STABLE AS $$
  SELECT to_char(moment AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')
$$;

-- A settlement as its seller sees it, in lists and in webhooks.
CREATE FUNCTION record_of(s settlements, explorer text) RETURNS json LANGUAGE sql STABLE AS $$
  SELECT json_build_object(
    'id', s.id, 'createdAt', iso(s.created_at), 'seller', coalesce(s.seller_id, 'keyless'), 'status', s.status,
    'network', s.network, 'scheme', s.scheme, 'asset', s.asset, 'amount', s.amount::text,
    'payer', s.payer, 'payTo', s.pay_to, 'transaction', s.transaction_hash, 'logIndex', s.log_index,
    'explorerUrl', replace(explorer, '{hash}', s.transaction_hash), 'fee', s.fee::text,
    'reason', s.reason, 'message', s.message, 'reorged', s.reorged, 'deliveredAt', iso(s.delivered_at),
    'reference', s.reference, 'resource', s.resource, 'paymentIdentifier', s.payment_identifier,
    'refundOf', s.refund_of)
$$;
