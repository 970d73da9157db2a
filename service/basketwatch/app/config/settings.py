"""The configuration: one TOML file, and overrides from the environment."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Struct, field
from msgspec.structs import force_setattr

from basketwatch.app.config.faults import Fault, find_fault
from basketwatch.app.config.overrides import PREFIX, apply_overrides
from basketwatch.app.config.toml_lines import KeyPath, key_lines
from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.book import Book
from basketwatch.market.errors import InputError
from basketwatch.sections import (
    HttpSettings,
    KafkaSettings,
    MetricsSettings,
    MqttSettings,
    NotifySettings,
    SolverSettings,
    StateSettings,
)
from basketwatch.sources.decoding.mapping import FeedSettings
from basketwatch.sources.venues.source_section import SourceSettings
from basketwatch.text_files import decoded

MAX_FILE_SIZE = 64 * 2**20
_Section = TypeVar("_Section")


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    books: tuple[Book, ...] = field(name="book")
    feed: FeedSettings = field(default_factory=FeedSettings)
    mqtt: MqttSettings = field(default_factory=MqttSettings)
    source: SourceSettings | None = None
    """A venue to read in place of MQTT."""
    kafka: KafkaSettings | None = None
    """Without it, events go to standard output."""
    http: HttpSettings = field(default_factory=HttpSettings)
    alerts: AlertRules = field(default_factory=AlertRules)
    notify: NotifySettings = field(default_factory=NotifySettings)
    metrics: MetricsSettings = field(default_factory=MetricsSettings)
    state: StateSettings = field(default_factory=StateSettings)
    solver: SolverSettings = field(default_factory=SolverSettings)

    def __post_init__(self) -> None:
        if self.source is not None:
            if self.kafka is not None and self.kafka.feed == "topic":
                raise InputError('[source] and feed = "topic" in [kafka] both say where quotes come from')
            force_setattr(self, "feed", self.source.mapping(self.feed))


def load_settings(path: Path, environ: Mapping[str, str] = os.environ) -> Settings:
    """Relative paths in the settings start at the file's folder. Raises only `InputError`."""
    return parse_settings(_read(path), path, environ)


def parse_settings(text: str, path: Path, environ: Mapping[str, str]) -> Settings:
    """As if a file at `path` held the text."""
    return _load(text, path, environ, Settings, "")


def source_from_environment(venue: str, environ: Mapping[str, str]) -> SourceSettings:
    """The `[source]` of a configuration that is yet to be drafted."""
    return _load(f"source.venue = {json.dumps(venue)}", Path("[source]"), environ, SourceSettings, "source")


def notify_from_environment(environ: Mapping[str, str]) -> NotifySettings:
    """The `[notify]` of a command that takes no other setting from there."""
    own = {name: text for name, text in environ.items() if name.startswith(f"{PREFIX}NOTIFY__")}
    return _load("[notify]", Path("[notify]"), own, NotifySettings, "notify")


def _load(text: str, path: Path, environ: Mapping[str, str], kind: type[_Section], section: str) -> _Section:
    document = _parse(path, text)
    has_source = "source" in document
    variables = apply_overrides(document, Settings, environ)
    if not has_source and "venue" not in document.get("source", ()):
        document.pop("source", None)  # a key that is exported for `watch` must not stop other commands
    _anchor_paths(document, path.absolute().parent)
    part, keys = (document[section], (section,)) if section else (document, ())
    try:
        settings = msgspec.convert(part, kind)
    except msgspec.ValidationError as error:
        fault = find_fault(part, kind, keys) or Fault((), str(error), ())
    else:
        if not isinstance(settings, Settings) or (clash := _check_books(settings.books)) is None:
            return settings
        fault = clash
    where = _where(fault.culprit, path, text, variables)
    raise InputError(f"{where}: {_label(fault.path)}{_without_secrets(fault.cause, document)}")


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_SIZE + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_FILE_SIZE:
        raise InputError(f"{path}: over {MAX_FILE_SIZE >> 20} MiB, too large for a configuration")
    try:
        text = decoded(data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save the file as UTF-8") from None
    return re.sub(r"\r+\n?", "\n", text)


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cause, _, place = str(error).partition(" (at ")
        position = re.match(r"line \d+, column \d+", place)
        where = position[0] if position else f"line {len(text.splitlines())}"
        is_data = path.suffix.lower() in (".csv", ".json", ".jsonl")
        advice = "; the configuration is the first argument, and `basketwatch init` writes one" * is_data
        raise InputError(f"{path}, {where}: not valid TOML: {cause}{advice}") from None
    return document


def _anchor_paths(document: dict[str, Any], folder: Path) -> None:
    state = document.setdefault("state", {})
    if isinstance(state, dict):
        state.setdefault("dir", StateSettings().dir)
    for section in document.values():
        for key, value in section.items() if isinstance(section, dict) else ():
            is_path = key.endswith("_file") or (section is state and key == "dir")
            if is_path and isinstance(value, str) and value:
                section[key] = str(folder / os.path.expanduser(value))  # noqa: PTH111 (Path's can raise)


def _check_books(books: tuple[Book, ...]) -> Fault | None:
    if not books:
        return Fault((), "there is no [[book]]", ("book",))
    names = set()
    for index, book in enumerate(books):
        if book.name in names:
            return Fault((), f"two books are named {book.name!r}", ("book", index, "name"))
        names.add(book.name)
    return None


def _where(culprit: KeyPath, path: Path, text: str, variables: Mapping[KeyPath, str]) -> str:
    lines = key_lines(text)
    for length in range(len(culprit), 0, -1):
        keys = culprit[:length]
        if keys in variables:
            return f"environment variable {variables[keys]}"
        if keys in lines:
            return f"{path}, line {lines[keys]}"
        if setters := [variable for key, variable in variables.items() if key[:length] == keys]:
            return f"environment variable {', '.join(setters)}"
    return str(path)


def _label(path: KeyPath) -> str:
    keys = [key if re.fullmatch(r"[\w-]+", key) else repr(key) for key in path if isinstance(key, str)]
    return f"{'.'.join(keys)}: " if keys else ""


def _without_secrets(cause: str, document: Mapping[str, Any]) -> str:
    """A section's own checks may quote its values."""
    for section in document.values():
        for key, value in section.items() if isinstance(section, dict) else ():
            if key.endswith(("password", "api_key")) and value:
                cause = cause.replace(repr(value), "***")
    return re.sub(r"(?<=://)\S*@", "***@", cause)
