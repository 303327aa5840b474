import * as common from "@grafana/grafana-foundation-sdk/common";
import * as dashboard from "@grafana/grafana-foundation-sdk/dashboard";
import { DataqueryBuilder } from "@grafana/grafana-foundation-sdk/prometheus";
import { PanelBuilder as StatBuilder } from "@grafana/grafana-foundation-sdk/stat";
import { PanelBuilder as ChartBuilder } from "@grafana/grafana-foundation-sdk/timeseries";

type Panel = StatBuilder | ChartBuilder;

interface PanelSpec {
  title: string;
  description: string;
  /** One of Grafana's unit ids. */
  unit: string;
  /** PromQL by legend. */
  queries: Record<string, string>;
}

const datasource = { type: "prometheus", uid: "tollkeeper-prometheus" };

/** A metric's series on the chosen networks. */
export const series = (name: string, ...matchers: string[]): string =>
  `tollkeeper_${name}{${['network=~"$network"', ...matchers].join(", ")}}`;

// Each replica counts what it did itself, so counters are summed. All read the same ledger and chains, so
// gauges are not.
export const perSecond = (by: string, counter: string): string =>
  `sum by (${by}) (rate(${counter}[$__rate_interval]))`;
export const inRange = (by: string, counter: string): string =>
  `sum by (${by}) (increase(${counter}[$__range]))`;
export const level = (by: string, gauge: string): string => `max by (${by}) (${gauge})`;

/** The median and the 95th and 99th percentiles. */
export function percentiles(by: string, name: string, ...matchers: string[]): Record<string, string> {
  const buckets = perSecond(`${by}, le`, series(`${name}_bucket`, ...matchers));
  const legend = by.replace(/(\w+),?/g, "{{$1}}");
  return Object.fromEntries(
    [50, 95, 99].map((p) => [`${legend} p${p}`, `histogram_quantile(${p / 100}, ${buckets})`]),
  );
}

function describe<P extends Panel>(panel: P, { title, description, unit, queries }: PanelSpec): P {
  panel.title(title).description(description).unit(unit).datasource(datasource).min(0);
  for (const [index, [legend, expr]] of Object.entries(queries).entries()) {
    const query = new DataqueryBuilder().refId("ABCDEF".charAt(index)).expr(expr).legendFormat(legend);
    panel.withTarget(panel instanceof StatBuilder ? query.instant() : query.range());
  }
  return panel;
}

/** A figure, a quarter of the page wide. `colors` gives the color from each value upwards. */
export function stat(spec: PanelSpec, colors: [from: number, color: string][] = [[0, "text"]]): Panel {
  const steps = colors.map(([value, color], index) => ({ value: index === 0 ? null : value, color }));
  return describe(new StatBuilder(), spec)
    .span(6)
    .height(5)
    .graphMode(common.BigValueGraphMode.None)
    .textMode(common.BigValueTextMode.ValueAndName)
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(["lastNotNull"]))
    .thresholds(new dashboard.ThresholdsConfigBuilder().mode(dashboard.ThresholdsMode.Absolute).steps(steps));
}

/** Lines over time, half the page wide. */
export function chart(spec: PanelSpec): Panel {
  const { LegendDisplayMode, LegendPlacement, SortOrder, TooltipDisplayMode } = common;
  return describe(new ChartBuilder(), spec)
    .span(12)
    .height(8)
    .fillOpacity(10)
    .noValue("None in this range")
    .legend(
      new common.VizLegendOptionsBuilder()
        .showLegend(true)
        .displayMode(LegendDisplayMode.List)
        .placement(LegendPlacement.Bottom),
    )
    .tooltip(new common.VizTooltipOptionsBuilder().mode(TooltipDisplayMode.Multi).sort(SortOrder.Descending));
}

export function page(name: string, title: string, description: string, panels: Panel[]): dashboard.Dashboard {
  const network = new dashboard.QueryVariableBuilder("network")
    .label("Network")
    .datasource(datasource)
    .query("label_values(tollkeeper_rpc_up, network)")
    .refresh(dashboard.VariableRefresh.OnTimeRangeChanged)
    .sort(dashboard.VariableSort.AlphabeticalAsc)
    .multi(true)
    .includeAll(true)
    // Also matches requests that named no served network.
    .allValue(".*")
    .current({ text: "All", value: "$__all" });
  const siblings = new dashboard.DashboardLinkBuilder("tollkeeper")
    .type(dashboard.DashboardLinkType.Dashboards)
    .tags(["tollkeeper"])
    .includeVars(true)
    .keepTime(true);
  const builder = new dashboard.DashboardBuilder(title)
    .uid(`tollkeeper-${name}`)
    .description(description)
    .tags(["tollkeeper"])
    .time({ from: "now-1h", to: "now" })
    .refresh("30s")
    .tooltip(dashboard.DashboardCursorSync.Crosshair)
    .withVariable(network)
    .link(siblings);
  for (const [index, panel] of panels.entries()) builder.withPanel(panel.id(index + 1));
  return builder.build();
}
