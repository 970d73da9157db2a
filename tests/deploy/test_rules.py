import re
from pathlib import Path

import pytest

from tests.support.brokers import program
from tests.support.shared import ROOT
from tests.support.shipped import RULES, alert_rules, load, succeed

UNIT_TESTS = Path(__file__).with_name("alerts_test.yml")


@pytest.mark.slow
def test_promtool_passes_the_rules_and_their_unit_tests():
    succeed(program("promtool"), "check", "rules", RULES)
    succeed(program("promtool"), "test", "rules", UNIT_TESTS)


def test_every_alert_is_seen_both_firing_and_quiet():
    cases = [case for test in load(UNIT_TESTS)["tests"] for case in test["alert_rule_test"]]
    seen = {(case["alertname"], bool(case.get("exp_alerts"))) for case in cases}
    assert seen == {(name, fires) for name in alert_rules() for fires in (True, False)}


def test_every_alert_has_its_section_in_the_runbook():
    sections = re.findall(r"^### (.*)", (ROOT / "docs/runbook.md").read_text(encoding="utf-8"), re.M)
    assert sections == list(alert_rules())
    for name, rule in alert_rules().items():
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{name.lower()}"
