import functools
import http.server
import json
import socket
import threading
from pathlib import Path

import pytest

import lwpir

NAME = "album00/03.bin"


def queries():
    return [json.loads(line)["files"] for line in Path("queries").read_text().splitlines()]


def test_a_group_is_fetched_saved_and_then_kept(files):
    with lwpir.serve(files, groups=True, query_log="queries") as server:
        client = lwpir.Client(server.address)
        assert (server.files, server.groups) == (100, 10)
        assert client.list("album19")[0] == {"name": "album19/95.bin", "bytes": 500}
        fetched, again = (client.fetch(NAME, leakage=1 / 8) for _ in range(2))
    assert fetched.data == again.data == (files / NAME).read_bytes()
    assert (fetched.leakage, fetched.decoys, fetched.path) == (0.1, "group", None)
    assert (fetched.queried, again.queried, len(queries())) == (True, False, 1)

    assert fetched.save() == Path("03.bin") and Path("03.bin").read_bytes() == fetched.data
    with pytest.raises(FileExistsError):
        fetched.save("03.bin")
    fetched.save("03.bin", force=True)


def test_decoys_are_shared_with_the_command_line(files, command):
    with lwpir.serve(files, query_log="queries") as server:
        command("fetch", server.address, NAME, "--leakage", "1/8")
        lwpir.Client(server.address).fetch(NAME, leakage="1/8")
    first, second = queries()
    assert first == second and len(first) == 8
    assert sorted([*lwpir.saved(NAME)[0].decoys, NAME]) == first
    with pytest.warns(lwpir.Notice, match="old decoys"):
        assert lwpir.forget(NAME) == 1
    assert command("saved") == []


def test_a_folder_an_output_a_dry_run_and_a_reload(files):
    with lwpir.serve(files, groups=True, bundle=1) as server:
        client = lwpir.Client(server.address)
        quote = client.fetch(NAME, leakage=1 / 8, dry_run=True)
        assert (quote.files, quote.queried) == (50, False)
        (files / "album00/--new").write_bytes(b"new")
        server.reload()
        album = client.fetch_all("album00/", leakage=1 / 8, output="out")
    assert len(album) == 6 and album[0].path == str(Path("out/album00/--new").absolute())
    assert all(file.data == (files / file.name).read_bytes() for file in album)
    with pytest.raises(lwpir.UsageError, match="stopped"):
        server.reload()


def test_a_closed_servers_port_is_free_at_once(files):
    for _ in range(20):
        with lwpir.serve(files) as server, socket.socket(type=socket.SOCK_DGRAM) as successor:
            port = int(server.address.rpartition(":")[2])
            server.close()
            successor.bind(("127.0.0.1", port))
            assert successor.getsockname()[1] == port


def test_a_prior_can_be_a_dict(files):
    counts = {entry.relative_to(files).as_posix(): 1 for entry in files.glob("*/*")}
    with lwpir.serve(files) as server, pytest.raises(lwpir.PrivacyError):
        lwpir.Client(server.address).fetch(NAME, leakage=1 / 8, prior={**counts, NAME: 1250})


def test_a_prior_can_be_several_files(files):
    names = [entry.relative_to(files).as_posix() for entry in files.glob("*/*")]
    Path("all.csv").write_text("".join(f"{name},1\n" for name in names))
    Path("popular.csv").write_text(f"{NAME},1250\n")
    with lwpir.serve(files) as server, pytest.raises(lwpir.PrivacyError):
        client = lwpir.Client(server.address)
        client.fetch(NAME, leakage=1 / 8, prior=["all.csv", Path("popular.csv")])


def test_failures_have_types_and_warnings_are_warnings(files):
    with lwpir.serve(files) as server:
        client = lwpir.Client(server.address)
        with pytest.raises(lwpir.NotFoundError, match=NAME) as caught:
            client.fetch("album00/03.bim", leakage=1 / 8)
        assert caught.value.kind == "not_found"
        with pytest.raises(ValueError, match="`leakage`"):
            client.fetch(NAME, leakage=2)
        with pytest.raises(lwpir.LimitError, match="`max_download`"):
            client.fetch(NAME, leakage=1 / 8, max_download=100)
        with pytest.warns(lwpir.Notice) as notices:
            client.fetch_all([NAME, "album00/04.bin"], leakage=1 / 8)
        assert "2 files of" in str(notices[1].message) and notices[1].filename == __file__
        with lwpir.serve(files, state="other") as other, pytest.raises(lwpir.TrustError):
            key, place = server.address.split("@")[0], other.address.split("@")[1]
            lwpir.Client(f"{key}@{place}").list()
    with socket.socket(type=socket.SOCK_DGRAM) as silent, pytest.raises(ConnectionError):
        silent.bind(("127.0.0.1", 0))
        lwpir.Client(f"{key}@127.0.0.1:{silent.getsockname()[1]}", timeout=0.1).list()
    with pytest.raises(lwpir.ServerError, match="missing"):
        lwpir.serve("missing")


def test_a_site_is_published_and_fetched_from(files):
    published = lwpir.publish(files, "site")
    assert (published.files, published.groups) == (100, 10)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory="site")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as host:
        threading.Thread(target=host.serve_forever, daemon=True).start()
        address = f"lwpir+http://{published.fingerprint}@127.0.0.1:{host.server_port}"
        fetched = lwpir.Client(address).fetch(NAME, leakage=1 / 8)
        with pytest.raises(lwpir.UsageError, match="proxy"):
            lwpir.Client(address, proxy="ftp://127.0.0.1:1").list()
        host.shutdown()
    assert fetched.data == (files / NAME).read_bytes()


def test_a_proxy_that_is_down_is_a_network_error():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{closed.getsockname()[1]}"
        site = f"lwpir+http://{'0' * 64}@{place}"
        client = lwpir.Client(site, proxy=f"socks5h://{place}", timeout=1)
        with pytest.raises(lwpir.NetworkError) as caught:
            client.list()
    assert caught.value.kind == "proxy"
