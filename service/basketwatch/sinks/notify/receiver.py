"""One of `[notify]`'s URLs, through Apprise. No part of a URL leaves this module, nor do Apprise's words."""

import asyncio
import logging
import re
import threading
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from basketwatch.market.errors import InputError
from basketwatch.sections import NotifySettings
from basketwatch.sinks.notify.wording import Notification
from basketwatch.text_files import read_secret

_BETWEEN_URLS = re.compile(r"[\s,]+(?=\w+://)")
_SILENCE = logging.NullHandler()


class AppriseReceiver:
    def __init__(self, url: str, place: int, source: str) -> None:
        apprise = _library()
        # With a time limit of its own, Apprise sends on threads for which the process waits as it exits.
        self._apprise = apprise.Apprise(asset=apprise.AppriseAsset(service_timeout=0))
        try:
            self._service = apprise.Apprise.instantiate(url, asset=self._apprise.asset)
        except Exception:  # its parsers can raise, and quote the URL
            self._service = None
        if self._service is None:
            raise InputError(
                f"URL {place} of {source} is malformed, or of a service that Apprise cannot use here; "
                "`apprise --dry-run URL` says why"
            )
        self._apprise.add(self._service)
        self._url = url
        self.name = f"{place} ({self._service.service_name})"
        """Its place in the list, and its kind."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AppriseReceiver) and (self.name, self._url) == (other.name, other._url)

    def __hash__(self) -> int:
        return hash(self.name)

    def send(self, notification: Notification) -> "asyncio.Future[str | None]":
        """Gives the cause if it fails. It has a thread to itself, for which nothing waits at exit."""
        outcome = Future[str | None]()
        outcome.set_running_or_notify_cancel()
        threading.Thread(target=lambda: outcome.set_result(self._send(notification)), daemon=True).start()
        return asyncio.wrap_future(outcome)

    def _send(self, notification: Notification) -> str | None:
        title, bodies = notification
        try:
            body = next((body for body in bodies if self._has_room(f"{title}\r\n{body}")), bodies[-1])
            result = self._apprise.notify(body, title, body_format="text")
            said = " ".join(entry.message for entry in result.logs())
        except Exception as error:
            return f"Apprise raised {type(error).__name__}"
        if result:
            return None
        if status := re.search(r"\berror=([1-5][0-9][0-9])\b", said):
            return f"it answered with HTTP status {status[1]}"
        if "connection error" in said.lower():
            return "it cannot be reached, or did not answer in time"
        return "it did not take the message; `apprise -vv -b trial URL` says why"

    def _has_room(self, text: str) -> bool:
        service = self._service
        if 0 < service.body_max_line_count <= text.count("\n"):
            return False
        return bool(service.overflow_mode == "split" or len(text) <= service.body_maxlen)


def receivers_of(settings: NotifySettings) -> list[AppriseReceiver]:
    """Raises InputError. It sends nothing."""
    lines, source = list(settings.urls), "[notify] urls"
    if settings.urls_file is not None:
        lines, source = _read(Path(settings.urls_file)), settings.urls_file
    urls = dict.fromkeys(url for line in lines for url in _BETWEEN_URLS.split(line.strip()))
    return [AppriseReceiver(url, place, source) for place, url in enumerate(urls, 1)]


def _read(path: Path) -> list[str]:
    if re.search(r"\w\w:/", str(path)):
        raise InputError("[notify] urls_file must name a file; a URL belongs in urls")
    lines = read_secret("urls_file", path).splitlines()
    if urls := [line for line in map(str.strip, lines) if line and not line.startswith("#")]:
        return urls
    raise InputError(f"urls_file {path} holds no URL")


def _library() -> Any:
    for name in ("apprise", "urllib3"):  # their warnings can quote a URL
        logger = logging.getLogger(name)
        logger.propagate = False
        logger.addHandler(_SILENCE)
    try:
        import apprise
    except ImportError:
        raise InputError("[notify] needs a library: pip install 'basketwatch[notify]'") from None
    return apprise
