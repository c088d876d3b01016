"""Needs, and a gateway in this process, judged from the server's log."""

import json
import socket
import urllib.error
import urllib.request
from pathlib import Path
from urllib.parse import urlsplit

import pytest

import lwpir

PAGES = 40


@pytest.fixture
def pages():
    """Each page has a picture of its own, and a link to every other page."""
    folder = Path("pages")
    folder.mkdir()
    links = "".join(f'<a href="{number}.html">next</a>' for number in range(PAGES))
    for number in range(PAGES):
        (folder / f"{number}.html").write_text(f'<img src="{number}.svg">{links}')
        (folder / f"{number}.svg").write_text(f"<svg>{number}</svg>")
    return folder


@pytest.fixture
def server(pages):
    with lwpir.serve(pages, groups=True, page_needs=True, query_log="log") as running:
        yield running


def queries():
    return [json.loads(line) for line in Path("log").read_text().splitlines()]


def get(url):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(url, timeout=120) as reply:
        return reply.read()


def test_a_page_and_its_picture_are_one_query_and_the_port_is_freed(server, pages):
    with lwpir.Client(server.address).gateway(leakage=1 / 8) as gateway:
        assert gateway.files == 2 * PAGES
        for name in ("7.html", "7.svg"):
            assert get(gateway.url + name) == (pages / name).read_bytes()
        with pytest.raises(urllib.error.HTTPError, match="404"):
            get(gateway.url + "missing")
    [query] = queries()
    assert "7.html" in query["files"]
    gateway.close()
    socket.create_server(("127.0.0.1", urlsplit(gateway.url).port)).close()


def test_a_gateway_that_cannot_start_raises_and_a_risky_one_warns(server):
    client = lwpir.Client(server.address)
    with client.gateway(leakage=1 / 8) as first, pytest.raises(lwpir.StorageError, match="listen"):
        client.gateway(leakage=1 / 8, listen=urlsplit(first.url).netloc)
    with pytest.raises(lwpir.UsageError, match="`leakage"):
        client.gateway(leakage=2)
    with pytest.warns(lwpir.Notice, match="`scripts`") as caught:
        client.gateway(leakage=1 / 8, scripts=True).close()
    assert caught[0].filename == __file__


def test_with_needs_writes_a_file_and_its_needs(server, pages):
    client = lwpir.Client(server.address)
    with pytest.raises(lwpir.UsageError, match="`output"):
        client.fetch("7.html", leakage=1 / 8, with_needs=True)
    fetched = client.fetch("7.html", leakage=1 / 8, with_needs=True, output="out")
    assert fetched.needs == ["7.svg"]
    assert fetched.data == (pages / "7.html").read_bytes()
    assert Path("out/7.svg").read_bytes() == (pages / "7.svg").read_bytes()
    assert len(queries()) == 1


def test_a_table_of_needs_is_found_from_any_folder(pages, monkeypatch):
    Path("needs.csv").write_text("7.html,8.svg\n")
    with lwpir.serve(pages, groups=True, needs="needs.csv", parts=["*.svg"]) as server:
        monkeypatch.chdir(pages)
        server.reload()
        client = lwpir.Client(server.address)
        fetched = client.fetch("7.html", leakage=1 / 8, with_needs=True, output="../out")
    assert fetched.needs == ["8.svg"]


def test_the_workloads_of_needs_have_their_fields(pages):
    options = {"leakage": 1 / 8, "groups": True, "page_needs": True, "trials": 8, "seed": 1}
    apart, together = lwpir.measure(pages, workload="task", **options)
    assert (apart.with_needs, apart.queries) == (False, 2)
    assert (together.with_needs, together.queries) == (True, 1)
    walk = lwpir.measure(pages, workload="links", repeats=2, **options)
    assert [step.pages for step in walk.by_pages] == [1, 2]
    assert walk.by_pages[0].keys() == lwpir.Step.__annotations__.keys() - {"_parts"}
    assert walk.by_pages[0].leakage.planned <= 1 / 8
