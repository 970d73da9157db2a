import os
import pty
import subprocess
import sys

from structlog.testing import capture_logs

from basketwatch import logs


def test_a_throttle_says_how_many_lines_it_left_out(monkeypatch):
    throttle = logs.Throttle()
    with capture_logs() as lines:
        for _ in range(50):
            throttle.warning("again")
        throttle.warning("other")
        monkeypatch.setattr(logs, "_WINDOW", -1)
        throttle.warning("again")
    assert [line["event"] for line in lines] == ["again"] * 20 + ["other", "again"]
    assert lines[-1]["suppressed"] == 30


def test_a_feed_cannot_send_escape_codes_to_a_terminal():
    code = "from basketwatch.logs import *; configure_logs(); log.warning('\\x1b]0;x\\x07')"
    screen, terminal = pty.openpty()
    try:
        subprocess.run([sys.executable, "-c", code], stderr=terminal, check=True)
        shown = os.read(screen, 4096)
    finally:
        os.close(screen)
        os.close(terminal)
    assert b"x1b]0;x" in shown and b"\x1b]" not in shown
