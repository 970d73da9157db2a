"""The alerts that this process has opened. It can close them whatever has become of their solver."""

import time
from collections import Counter, deque
from collections.abc import Callable, Sequence

from basketwatch.logs import log
from basketwatch.market.events import AlertEvent, BoundsEvent, Event, Reason
from basketwatch.monitor.alerts.life import closing

_RECENT = 50


class OpenAlerts:
    """Every event passes through here on its way to `emit`."""

    def __init__(self, emit: Callable[[Event], None], opened: Counter[tuple[str, str]]) -> None:
        self.open: dict[str, AlertEvent] = {}
        self.recent: deque[AlertEvent] = deque(maxlen=_RECENT)
        self._emit, self._opened = emit, opened

    def record(self, events: Sequence[Event]) -> None:
        for event in events:
            self._emit(event)
            if isinstance(event, BoundsEvent):
                continue
            data = event.data
            if data.state == "opened":
                self._opened[data.book, event.kind] += 1
            if data.state in ("opened", "updated"):
                self.open[data.alert_id] = event
            else:
                self.open.pop(data.alert_id, None)
                self.recent.appendleft(event)

    def close(self, alerts: Sequence[AlertEvent], reason: Reason, seq: int) -> None:
        """Ours or not."""
        if alerts:
            log.info("closing alerts as unknown", count=len(alerts), reason=reason)
            now = time.time_ns()
            self.record([closing(alert, reason, now, seq) for alert in alerts])

    def close_book(self, book: str, reason: Reason, seq: int) -> None:
        self.close([alert for alert in self.open.values() if alert.data.book == book], reason, seq)
