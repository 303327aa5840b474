// Settlements as a CSV that a spreadsheet can add up.
import { stringify } from "csv-stringify/sync";
import { formatAmount } from "../../config/currency.js";
import type { KnownAsset } from "../../ledger/networks.js";
import { recordSchema, type SettlementRecord } from "../../ledger/records.js";

const COLUMNS = [...Object.keys(recordSchema.shape), "symbol", "decimalAmount"];

/**
 * What the seller gained, in whole tokens, counted as `/v1/usage` counts it. Money in a channel shows in several
 * steps, and is the seller's only by the step that claims it.
 */
function decimalAmount({ status, amount, claimed, refundOf }: SettlementRecord, decimals: number): string {
  const units = status === "settled" || status === "finalized" ? BigInt(claimed ?? amount) : 0n;
  return `${refundOf && units > 0n ? "-" : ""}${formatAmount(units, { symbol: "", decimals }).trimEnd()}`;
}

/** Of two `assets` with one address, the first counts. A record whose asset is not among them gets two empty cells. */
export function toCsv(records: SettlementRecord[], assets: KnownAsset[], header: boolean): string {
  const rows = records.map((record) => {
    const asset = assets.find(
      ({ network, address }) => address === record.asset && network === record.network,
    );
    return {
      ...record,
      symbol: asset?.symbol,
      decimalAmount: asset && decimalAmount(record, asset.decimals),
    };
  });
  return stringify(rows, {
    header,
    bom: header,
    columns: COLUMNS,
    // A reference or a resource may start like a formula, which a spreadsheet would run.
    escape_formulas: true,
    record_delimiter: "windows",
    quoted_match: /[\r\n;\t]/,
    cast: {
      boolean: String,
      object: (channels) => Object.values(channels).join(" "),
      // The escape of a leading minus would turn a refund's amount into text.
      string: (value, { column }) =>
        column === "decimalAmount" && value.startsWith("-") ? { value, escape_formulas: false } : value,
    },
  });
}
