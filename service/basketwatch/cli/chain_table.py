"""The screen of `watch`: a line for each chain, then opportunities and other alerts. It fits 80 by 24."""

from collections import defaultdict
from datetime import date

from rich.text import Text

from basketwatch.cli.live_table import alert_lines
from basketwatch.cli.terminal import BREACH, OPPORTUNITY, Cell, columns
from basketwatch.market.results import BookView
from basketwatch.sinks.display.figures import counted, money
from basketwatch.sinks.overview import Overview

_ROOM_FOR_ALERTS = 5
_OTHER_LINES = 10
_VERDICTS = {"arbitrage": "proven", "none": "none", "none_found": "none found"}


def render_chains(overview: Overview, url: str, height: int) -> Text:
    profits: defaultdict[tuple[str, date | None], float] = defaultdict(float)
    for event in overview.opportunities:
        profits[event.data.book, event.data.expiry] += event.data.profit
    views = sorted(overview.views, key=lambda v: (-profits[v.book, v.expiry], v.expiry or date.min, v.book))
    shown = views[: max(height - _OTHER_LINES - _ROOM_FOR_ALERTS, 1)]
    rest = f"  and {counted(len(views) - len(shown), 'more chain')} on the page" * (len(views) > len(shown))
    feeds = [
        Text(f"{name} up") if is_up else Text(f"{name} down", BREACH)
        for name, is_up in overview.connected.items()
    ]
    rows = [_row(view, profits[view.book, view.expiry]) for view in shown]
    lines = [
        Text.assemble(("basketwatch", "bold"), ": ", Text(", ").join(feeds)),
        Text.assemble("Chains and trade tickets: ", (f"{url}/", "underline")),
        Text(f"{overview.time[11:19]} UTC, {overview.messages:,} messages. Ctrl-C stops.", "dim"),
        Text(),
        *columns(("book", "expiry", "quotes", "arbitrage", "profit"), rows, "<<><>"),
        Text(rest if views else "  No quotes yet.", "dim"),
        Text(),
        Text(f"Alerts: {len(overview.open_alerts)} open", "bold"),
    ]
    lines += alert_lines(overview, room=height - len(lines) - 2)
    return Text("\n", no_wrap=True, overflow="ellipsis").join(lines)


def _row(view: BookView, profit: float) -> tuple[Cell, ...]:
    found = Text(money(profit) if profit else "", OPPORTUNITY)
    return view.book, str(view.expiry or ""), f"{view.quotes:,}", _VERDICTS[view.verdict], found
