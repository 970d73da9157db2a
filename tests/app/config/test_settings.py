import codecs
from datetime import date

import pytest

from basketwatch.app.config.settings import load_settings
from basketwatch.market.errors import InputError

BOOK = """\
[[book]]
name = "pair"
expiry = 2027-05-14

[book.assets]
A = { max = 10 }
B = { min = -1, max = 10 }

[book.baskets]
SUM = { A = "2/3", B = 1 }

[[book.targets]]
underlying = "SUM"
strikes = [1, 2.5]
"""


@pytest.fixture
def load(tmp_path):
    def load(content=BOOK, **variables):
        path = tmp_path / "book.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(path, {f"BASKETWATCH_{name}": value for name, value in variables.items()})

    return load


def refusal(load, *content, **variables):
    with pytest.raises(InputError) as caught:
        load(*content, **variables)
    return str(caught.value)


def test_a_book_alone_gets_the_defaults(load, tmp_path):
    settings = load()
    [book] = settings.books
    assert (book.name, book.expiry, book.targets[0].strikes) == ("pair", date(2027, 5, 14), (1.0, 2.5))
    assert book.weights("SUM") == {"A": 2 / 3, "B": 1}
    assert settings.kafka is None
    assert settings.http.listen == "127.0.0.1:9464"
    assert settings.state.dir == str(tmp_path / "state")


def test_an_expiry_may_be_in_quotes(load):
    assert load(BOOK.replace("2027-05-14", '"2027-05-14"')) == load()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, newline):
    text = BOOK.replace("pair", "päir")
    assert load(text.replace("\n", newline).encode(encoding)) == load(text)


def test_relative_paths_start_at_the_file(load, tmp_path):
    extra = '[state]\ndir = "var"\n[mqtt]\nusername = "u"\npassword_file = "secrets/mqtt"\n'
    settings = load(BOOK + extra, KAFKA__TLS="true", KAFKA__CA_FILE="/etc/ca.pem")
    assert settings.state.dir == str(tmp_path / "var")
    assert settings.mqtt.password_file == str(tmp_path / "secrets/mqtt")
    assert settings.kafka.ca_file == "/etc/ca.pem"


def test_the_environment_wins_and_may_add_a_section(load):
    settings = load(
        BOOK + '[alerts]\nmin_edge = 1\nhold = "2s"\n',
        ALERTS__MIN_EDGE="0.25",
        KAFKA__BOOTSTRAP_SERVERS="a:1,b:2",
        KAFKA__USERNAME="007",
        KAFKA__PASSWORD="[1, true]",
        METRICS__PER_TARGET="true",
        SOLVER__WORKERS="3",
    )
    assert (settings.alerts.min_edge, settings.alerts.hold) == (0.25, "2s")
    assert (settings.kafka.servers, settings.kafka.username) == (["a:1", "b:2"], "007")
    assert settings.kafka.password == "[1, true]"
    assert (settings.metrics.per_target, settings.solver.workers) == (True, 3)


@pytest.mark.parametrize("text", ['["a/#", "b"]', "['a/#', 'b']", "a/#, b"])
def test_a_list_from_the_environment(load, text):
    assert load(MQTT__TOPICS=text).mqtt.topics == ("a/#", "b")


def test_variables_of_kubernetes_and_empty_ones_are_ignored(load):
    injected = {"PORT": "tcp://10.0.0.1:9464", "SERVICE_HOST": "10.0.0.1", "PORT_9464_TCP_PROTO": "tcp"}
    assert load(**injected, KAFKA__BOOTSTRAP_SERVERS="") == load()


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("expiry", "expiri", 3, "unknown key 'expiri'; did you mean 'expiry'?"),
        ("min =", "mni =", 7, "book.assets.B: unknown key 'mni'; did you mean 'min'?"),
        ("expiry", "dividend_yield", 3, "it belongs in an asset's entry in [book.assets]"),
        ("[1, 2.5]", "[1]\n[alerts]\nrate = 0.04", 16, "it belongs in [[book]], above its tables"),
        ("strikes", "strike", 14, "did you mean 'strikes'?"),
        ("[[book.targets]]", "[[book.target]]", 12, "did you mean 'targets'?"),
        ("[[book.targets]]", "[book.targets]", 12, "needs double brackets: [[book.targets]]"),
        ("[[book]]", "[book]", 1, "needs double brackets: [[book]]"),
        ("A = { max = 10 }", "A.X = { max = 10 }", 6, "a name with a dot needs quotes: 'A.X'"),
        ("A = { max = 10 }", "A = { min = 1 }", 6, "the key 'max' is missing"),
        ("A = { max = 10 }", "A = 10", 6, "must be a table, not a whole number"),
        ("A = { max = 10 }", 'A = { max = "10" }', 6, "must be a number, not a string"),
        ("A = { max = 10 }", "A = { max = nan }", 6, "max must be a number"),
        ("min = -1", "min = 11", 7, "must be above min"),
        ('"2/3"', '"2/0"', 10, "the weight of 'A'"),
        ("B = 1 }", "C = 1 }", 10, "holds 'C', which is no asset"),
        ('underlying = "SUM"', 'underlying = "SUMM"', 13, "did you mean 'SUM'?"),
        ("[1, 2.5]", "[1,\n true]", 15, "must be a number, not true or false"),
        ("strikes = [1, 2.5]", 'types = ["cal"]', 14, 'must be "call" or "put"'),
        ("2027-05-14", '"14/05/2027"', 3, "must be a date such as"),
        ("2027-05-14", "2027-05-14T10:00:00Z", 3, "must be a date such as"),
        ("expiry = 2027-05-14", "discount = 98.5", 3, "discount must be above 0"),
        ("expiry = 2027-05-14", 'discount = "implicit"', 3, 'must be a number or "implied"'),
        ('"pair"', "pair", 2, "not valid TOML"),
        ("[1, 2.5]", "[1, 2.5", 14, "not valid TOML"),
        ("[1, 2.5]", '[1]\n[alerts]\nmin_edge = 0\nhold = "soon"', 17, "hold must be a duration"),
        ("[1, 2.5]", "[1]\n[kafak]", 15, "did you mean 'kafka'?"),
        ("[1, 2.5]", "[1]\n" + BOOK, 16, "two books are named 'pair'"),
    ],
)
def test_an_error_gives_file_line_and_cause(load, old, new, line, cause):
    message = refusal(load, BOOK.replace(old, new))
    assert f"book.toml, line {line}" in message
    assert cause in message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "there is no [[book]]"),
        (b"book = []", "there is no [[book]]"),
        (b"# one\n# caf\xe9\n", "line 2: not UTF-8"),
        (codecs.BOM_UTF16_LE + b"a", "not UTF-8"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
        (b'"\\u001b[2J" = 1', r"unknown key '\x1b[2J'"),
    ],
)
def test_files_that_are_no_configuration(load, content, cause):
    assert cause in refusal(load, content)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: No such file"):
        load_settings(tmp_path / "absent.toml")


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("KAFKA__BOOTSTRAP_SERVER", "a:1", "did you mean 'bootstrap_servers'?"),
        ("KAFAK__TLS", "true", "did you mean 'kafka'?"),
        ("BOOK__NAME", "x", "books cannot be set"),
        ("ALERTS__MIN_EDGE", "lots", "must be a number"),
        ("ALERTS__HOLD", "soon", "hold must be a duration"),
        ("ALERTS__HOLD__X", "1", "has no keys of its own"),
        ("MQTT__TOPICS", "[broken", "must be a list"),
    ],
)
def test_an_error_names_the_variable(load, name, value, cause):
    message = refusal(load, BOOK + "[alerts]\nmin_edge = 1\n", **{name: value})
    assert f"BASKETWATCH_{name}" in message
    assert cause in message


@pytest.mark.parametrize(
    ("section", "variables"),
    [
        ("password = 271828", {}),
        ('password = "271828', {}),
        ('pasword = "271828"', {}),
        ('password = ["271828"]', {}),
        ('url = "mqtt://me:271828@host"', {}),
        ("", {"MQTT__PASSWORD": "271828"}),
        ("", {"MQTT__PASWORD": "271828"}),
        ("", {"KAFKA__SASL_MECHANISM": "271828"}),
    ],
)
def test_no_error_repeats_a_secret(load, section, variables):
    assert "271828" not in refusal(load, f"{BOOK}[mqtt]\n{section}\n", **variables)
