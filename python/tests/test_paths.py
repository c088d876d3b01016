"""A path means what it meant when it was given, and `~` is the home folder."""

import json
import os
from pathlib import Path

import pytest

import lwpir

NAME = "album00/03.bin"


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path


def queries(log):
    return [json.loads(line)["files"] for line in log.read_text().splitlines()]


def test_a_server_and_a_client_outlast_a_change_of_folder(files, tmp_path):
    Path("other/files").mkdir(parents=True)
    Path("other/files/secret").write_text("not for serving")
    with lwpir.serve("files", state="st", query_log="queries") as server:
        client = lwpir.Client(server.address, state="st")
        client.fetch(NAME, leakage=1 / 8)
        os.chdir("other")
        server.reload()
        assert len(client.list()) == 100
        assert client.fetch(NAME, leakage=1 / 8).data == (files / NAME).read_bytes()
    first, second = queries(tmp_path / "queries")
    assert first == second
    assert os.listdir() == ["files"]


def test_a_client_keeps_its_roots_across_a_change_of_folder(tmp_path):
    client = lwpir.Client("127.0.0.1:1", ca="missing.pem")
    os.chdir("..")
    with pytest.raises(lwpir.StorageError, match=str(tmp_path / "missing.pem")):
        client.list()


def test_a_tilde_is_the_home_folder(files, home):
    lwpir.plan("~/files", distortion=0, leakage=1 / 8, output="~/scheme")
    with lwpir.serve("~/files", state="~/st", scheme="~/scheme", query_log="~/log") as server:
        client = lwpir.Client(server.address, state="~/st")
        fetched = client.fetch(NAME, leakage=1 / 8, output=Path("~/out"))
    assert fetched.save("~/copy") == home / "copy"
    assert [saved.name for saved in lwpir.saved(state="~/st")] == [NAME]
    lwpir.publish("~/files", "~/site", state="~/st", groups_file="~/groups")
    lwpir.curve("~/files", distortion=0, leakage=1 / 8, plot="~/plot")
    lwpir.measure("~/files", leakage=1 / 8, trials=2, report="~/report", no_compare=True)
    made = {"scheme", "st", "log", "out", "copy", "site", "groups", "plot", "report"}
    assert set(os.listdir(home)) - {"state", ".groups.lock"} == {"files", "work", *made}
    assert os.listdir() == []


def test_decoys_that_were_saved_in_a_folder_named_tilde_stay_in_use(files, home):
    with lwpir.serve(files, query_log="queries") as server:
        lwpir.Client(server.address, state="./~/st").fetch(NAME, leakage=1 / 8)
        with pytest.warns(lwpir.Notice, match="move it to"):
            lwpir.Client(server.address, state="~/st").fetch(NAME, leakage=1 / 8)
    first, second = queries(Path("queries"))
    assert first == second


def test_a_path_that_ends_in_a_slash_is_a_folder(files):
    with lwpir.serve(files) as server:
        fetched = lwpir.Client(server.address).fetch(NAME, leakage=1 / 8, output="out/")
    assert fetched.path == str(Path("out/03.bin").absolute())
    for folder in ["new/", "new/deeper/."]:
        assert fetched.save(folder) == Path(folder, "03.bin")
        assert Path(folder, "03.bin").read_bytes() == (files / NAME).read_bytes()
    with pytest.raises(lwpir.StorageError, match="03.bin"):
        fetched.save("new/03.bin/", force=True)


def test_an_exact_copy_under_another_formats_extension_is_pointed_out(files):
    (files / "cat.png").write_bytes(b"\x89PNG\r\n\x1a\n and the rest")
    with lwpir.serve(files) as server:
        fetched = lwpir.Client(server.address).fetch("cat.png", leakage=1)
    with pytest.warns(lwpir.Notice, match="is a png file, and not bmp"):
        fetched.save("cat.bmp")
