"""The few kinds of panel and variable that our dashboards are made of."""

from string import ascii_uppercase

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as model

SOURCE = kinds.DataSourceRef(type_val="prometheus", uid="${datasource}")
Queries = dict[str, str]
"""PromQL by legend."""


def board(name: str, description: str) -> dashboard.Dashboard:
    others = dashboard.DashboardLink("basketwatch").type(model.DashboardLinkType.DASHBOARDS)
    return (
        dashboard.Dashboard(f"basketwatch: {name}")
        .uid(f"basketwatch-{name}")
        .description(description)
        .tags(["basketwatch"])
        .link(others.tags(["basketwatch"]).keep_time(True))
        .time("now-15m", "now")
        .refresh("5s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"))
        .with_variable(any_of("book", "basketwatch_book_watched"))
    )


def one_of(label: str, series: str) -> dashboard.QueryVariable:
    """A variable over a label's values. Match it with `=`."""
    order = model.VariableSort
    return (
        dashboard.QueryVariable(label)
        .label(label.capitalize())
        .datasource(SOURCE)
        .query(f"label_values({series}, {label})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(order.NUMERICAL_ASC if label == "strike" else order.ALPHABETICAL_ASC)
    )


def any_of(label: str, series: str) -> dashboard.QueryVariable:
    """Match it with `=~`. "All" also takes series without the label."""
    everything = model.VariableOption(text="All", value="$__all")
    return one_of(label, series).multi(True).include_all(True).all_value(".*").current(everything)


def figure(title: str, description: str, query: str, alarm: str | None = None) -> stat.Panel:
    """One number as of now, in the colour `alarm` once it is above 0."""
    steps = [model.Threshold(color="green" if alarm else "text")]
    if alarm:
        steps.append(model.Threshold(value=1e-12, color=alarm))
    return (
        stat.Panel()
        .title(title)
        .description(description)
        .datasource(SOURCE)
        .with_target(_query(0, "", query).instant())
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(kinds.BigValueGraphMode.NONE)
        .thresholds(dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))
        .span(6)
        .height(4)
    )


def graph(
    title: str, description: str, queries: Queries, unit: str = "none", span: int = 8
) -> timeseries.Panel:
    return (
        timeseries.Panel()
        .title(title)
        .description(description)
        .datasource(SOURCE)
        .targets([_query(number, *entry).range() for number, entry in enumerate(queries.items())])
        .unit(unit)
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.PALETTE_CLASSIC))
        .legend(common.VizLegendOptions().show_legend(True).display_mode(kinds.LegendDisplayMode.LIST))
        .tooltip(common.VizTooltipOptions().mode(kinds.TooltipDisplayMode.MULTI))
        .line_width(1)
        .show_points(kinds.VisibilityMode.NEVER)
        .span(span)
        .height(8)
    )


def steps(title: str, description: str, queries: Queries, span: int = 8) -> timeseries.Panel:
    """For counts and states, which jump."""
    panel = graph(title, description, queries, span=span)
    return panel.line_interpolation(kinds.LineInterpolation.STEP_AFTER).fill_opacity(15).min(0).decimals(0)


def colour(name: str, *, dashed: bool = False) -> list[model.DynamicConfigValue]:
    properties = [model.DynamicConfigValue("color", {"mode": "fixed", "fixedColor": name})]
    if dashed:
        properties.append(model.DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": [6, 4]}))
    return properties


def _query(number: int, legend: str, query: str) -> prometheus.Dataquery:
    target = prometheus.Dataquery().datasource(SOURCE).ref_id(ascii_uppercase[number])
    return target.expr(query).legend_format(legend or "__auto")
