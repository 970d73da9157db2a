import pytest
from msgspec.structs import replace

from basketwatch.app.workers.protocol import HEADER, Events, Report, Started
from basketwatch.app.workers.report_codec import frame_report, read_report
from tests.support.orders import opportunity


def passed_on(report):
    data = frame_report(report)
    assert HEADER.unpack_from(data) == (len(data) - HEADER.size,)
    return read_report(bytearray(data[HEADER.size :]))


@pytest.mark.parametrize("report", [Started(), Report("b", 3), Events("b", 3, [], batch_done=True)])
def test_each_kind_of_report_comes_back(report):
    assert passed_on(report) == report


@pytest.mark.parametrize("ts", [None, "2026-01-05T14:30:00Z", 1767623400.5, 1767623400 * 10**9 + 1, 2**64])
def test_an_event_comes_back_with_any_form_of_ts(ts):
    event = opportunity()
    event = replace(
        event, data=replace(event.data, legs=tuple(replace(leg, ts=ts) for leg in event.data.legs))
    )
    [received] = passed_on(Events("b", 3, [event], batch_done=False)).events
    assert received == event
    assert {type(leg.ts) for leg in received.data.legs} == {type(ts)}
