"""The files themselves. test_stack.py runs their queries."""

import sys

import pytest

from tests.support.shipped import DEPLOY, alert_rules, dashboards, deploy_extra, load, succeed


def test_the_desk_and_the_rules_lead_with_opportunities_and_their_profit():
    first, second, *_ = (panel["targets"][0]["expr"] for panel in dashboards()["desk"]["panels"][:2])
    assert "basketwatch_opportunity_profit" in first and "basketwatch_open_opportunities" in second
    assert "basketwatch_opportunity_profit" in next(iter(alert_rules().values()))["expr"]


def test_the_generated_dashboards_are_up_to_date(tmp_path):
    deploy_extra("grafana_foundation_sdk")
    succeed(sys.executable, DEPLOY / "grafana/dashboards.py", tmp_path)
    written = {path.stem: load(path) for path in tmp_path.glob("*.json")}
    assert written == dashboards(), "run: python deploy/grafana/dashboards.py"


@pytest.mark.parametrize("name", dashboards())
def test_panels_fill_the_grid_without_overlap(name):
    boxes = [panel["gridPos"] for panel in dashboards()[name]["panels"]]
    cells = [(b["y"] + y, b["x"] + x) for b in boxes for y in range(b["h"]) for x in range(b["w"])]
    assert sorted(cells) == [(y, x) for y in range(max(cells)[0] + 1) for x in range(24)]


@pytest.mark.parametrize("name", dashboards())
def test_every_query_follows_the_data_source_variable(name):
    board = dashboards()[name]
    source, *variables = board["templating"]["list"]
    assert (source["name"], source["type"], variables[0]["name"]) == ("datasource", "datasource", "book")
    panels = [panel for panel in board["panels"] if panel["type"] != "row"]
    for user in *variables, *panels, *(target for panel in panels for target in panel["targets"]):
        assert user["datasource"] == {"type": "prometheus", "uid": "${datasource}"}
