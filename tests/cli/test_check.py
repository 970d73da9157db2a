from tests.support.desk import BOOK, command


def test_it_says_each_books_route_and_what_the_environment_changed(capsys, tmp_path, monkeypatch):
    path = tmp_path / "books.toml"
    old = '[[book]]\nname = "old"\nexpiry = 2020-01-17\nassets.A.max = 1\n[feed]\npreset = "deribit"\n'
    path.write_text(BOOK.read_text() + old)
    monkeypatch.setenv("BASKETWATCH_KAFKA__TOPIC_PREFIX", "desk")
    status, out, _ = command(capsys, "check", path)
    _, crack, single, service = out.split("\n\n")
    assert status == 0
    assert "vertex enumeration" in crack
    assert all(words in single for words in ("decomposition", "conflicts alone", "has expired", "in coin"))
    assert "topics desk.*" in service
    assert list(tmp_path.iterdir()) == [path]


def test_a_bad_file_is_status_2(capsys, tmp_path):
    (tmp_path / "bad.toml").write_text("[[book]]\nnmae = 1\n")
    status, out, err = command(capsys, "check", tmp_path / "bad.toml")
    assert (status, out) == (2, "")
    assert "bad.toml, line 2: book: unknown key 'nmae'; did you mean 'name'?" in err


def test_connect_tries_the_broker(capsys, monkeypatch, mqtt):
    monkeypatch.setenv("BASKETWATCH_MQTT__URL", f"mqtt://127.0.0.1:{mqtt.port}")
    status, out, _ = command(capsys, "check", BOOK, "--connect")
    assert (status, out.splitlines()[-1].split()[0]) == (0, "ok")
    mqtt.stop()
    status, out, _ = command(capsys, "check", BOOK, "--connect")
    assert (status, out.splitlines()[-1].split()[0]) == (1, "FAILED")
