import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { parse } from "yaml";
import { dashboards } from "../../../scripts/dashboards/index.js";
import type { Json } from "../../support/http.js";

const read = (path: string) => readFileSync(new URL(`../../../${path}`, import.meta.url), "utf8");

test("the committed dashboards are what `npm run dashboards` builds", () => {
  for (const { file, dashboard } of dashboards) {
    assert.deepEqual(JSON.parse(readFileSync(file, "utf8")), JSON.parse(JSON.stringify(dashboard)));
  }
});

test("every panel has a unit and a description, and reads the provisioned data source", () => {
  const [{ type, uid }] = parse(read("grafana/provisioning/datasources/prometheus.yml")).datasources;
  for (const panel of dashboards.flatMap(({ dashboard }) => dashboard.panels as Json[])) {
    assert.ok(panel.description && panel.fieldConfig.defaults.unit, panel.title);
    assert.deepEqual(panel.datasource, { type, uid });
  }
});

test("every alert has a runbook entry, and unit tests in which it fires and in which it does not", () => {
  const manual = read("docs/operate/monitoring.md");
  const cases = parse(read("grafana/prometheus/alerts.test.yml")).tests.flatMap(
    (each) => each.alert_rule_test,
  );
  for (const { alert, annotations } of parse(read("grafana/prometheus/alerts.yml")).groups[0].rules) {
    assert.ok(manual.includes(`\n### ${alert}\n`), alert);
    assert.equal(annotations.runbook, `docs/operate/monitoring.md#${alert.toLowerCase()}`);
    const fired = cases
      .filter(({ alertname }) => alertname === alert)
      .map(({ exp_alerts }) => exp_alerts.length > 0);
    assert.deepEqual(new Set(fired), new Set([true, false]), alert);
  }
});
