import tomllib

from basketwatch.app.config.toml_lines import key_lines

DOCUMENT = '''\
# a comment with = and [brackets]
[[book]]
name = """two
lines, with [x] = "1" # inside"""
assets."BRK.B" = { max = 1, dividends = [
  0,   # least
  1,
] }

[[book]]
name = 'C:\\'
[[book.targets]]
[[ book . targets ]]
strikes = [[1], { a = "\\"" }]
[book.assets]
when = 2027-05-14 10:00:00'''


def paths(value, path=()):
    children = (
        value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    )
    for step, child in children:
        yield (*path, step)
        yield from paths(child, (*path, step))


def test_finds_exactly_the_keys_that_tomllib_does():
    assert set(key_lines(DOCUMENT)) == set(paths(tomllib.loads(DOCUMENT)))


def test_lines():
    lines = key_lines(DOCUMENT)
    assert lines["book", 0, "name"] == 3
    assert lines["book", 0, "assets", "BRK.B", "max"] == 5
    assert lines["book", 0, "assets", "BRK.B", "dividends", 1] == 7
    assert lines["book", 1] == 10
    assert lines["book", 1, "targets", 1, "strikes", 1, "a"] == 14
    assert lines["book", 1, "assets", "when"] == 16
