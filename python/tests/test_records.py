import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

import lwpir


@pytest.fixture
def port():
    """A web server of the working folder, which ignores ranges."""
    with ThreadingHTTPServer(("127.0.0.1", 0), SimpleHTTPRequestHandler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port
        server.shutdown()


def test_records_are_published_with_a_dict_for_a_prior_and_looked_up(port):
    rows = "".join(f"{number:03},{number**2}\n" for number in range(6000))
    Path("squares.csv").write_text(f"n,square\n{rows}-x,0\n")
    prior = {f"{number:03}": 1 / (number + 1) for number in range(6000)} | {"-x": 0.0001}
    published = lwpir.publish_records("squares.csv", "site", prior=prior)
    assert published.keys() == lwpir.PublishedRecords.__annotations__.keys()
    assert published.records == 6001
    assert published.worst_leakage <= 1 / 8 < published.prefix_leakage

    client = lwpir.Client(f"lwpir+http://{published.fingerprint}@127.0.0.1:{port}/site")
    found = client.lookup("5900", leakage=1 / 8)
    assert found.keys() == lwpir.Found.__annotations__.keys()
    assert found.records == [{"n": "5900", "square": "34810000"}]
    assert found.leakage <= 1 / 8
    several = client.lookup_all(["007", "7", "-x"], leakage="1/8", max_bits=2, no_head=True)
    assert [len(each.records) for each in several] == [1, 0, 1]
    assert [(each.bits, each.leakage) for each in several] == [(2, None)] * 3
    with pytest.raises(lwpir.UsageError, match="lookup"):
        client.list()
