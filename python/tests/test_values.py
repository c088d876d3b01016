"""Arguments in the forms that Python, pathlib and NumPy give them."""

from decimal import Decimal
from pathlib import Path

import numpy
import pytest

import lwpir

NAME = "album00/03.bin"


@pytest.fixture
def client(files):
    with lwpir.serve(files) as server:
        yield lwpir.Client(server.address)


@pytest.mark.filterwarnings("ignore::lwpir.Notice")
def test_a_name_may_be_a_path(client, files):
    name = (files / NAME).relative_to(files)
    assert client.fetch(name, leakage=1 / 8).name == NAME
    assert [file.name for file in client.fetch_all(name, leakage=1 / 8)] == [NAME]
    assert [file.name for file in client.fetch_all([name], leakage=1 / 8)] == [NAME]
    assert len(client.list(name.parent)) == 5
    assert lwpir.saved(name)[0].name == NAME
    assert lwpir.forget(name) == 1


def test_a_flag_may_be_one_of_numpys_booleans(client):
    assert client.fetch(NAME, leakage=1 / 8, dry_run=numpy.True_).dry_run
    fetched = client.fetch(NAME, leakage=1 / 8, dry_run=numpy.False_, force=numpy.array(False))
    assert not fetched.dry_run
    Path("copy").touch()
    with pytest.raises(lwpir.ExistsError):
        fetched.save("copy", force=numpy.False_)


@pytest.mark.parametrize("number", [float, numpy.float32, numpy.float64, numpy.array, Decimal])
def test_a_whole_number_may_be_a_float(client, files, number):
    assert client.fetch(NAME, leakage=1 / 8, max_download=number(1e9)).exact
    with pytest.raises(lwpir.LimitError):
        client.fetch(NAME, leakage=1 / 8, max_download=number(1e2))
    assert lwpir.measure(files, leakage=1 / 8, trials=number(1e1), seed=number(0.0)).trials == 10


@pytest.mark.parametrize("trials", [2.5, float("inf"), float("nan"), -1.0, 1e300])
def test_any_other_float_is_no_count(files, trials):
    with pytest.raises(lwpir.UsageError, match="`trials`"):
        lwpir.measure(files, leakage=1 / 8, trials=trials)


def test_a_client_shows_its_address_but_no_password():
    assert repr(lwpir.Client("lwpir://ab@[::1]:5977")) == "Client('lwpir://ab@[::1]:5977')"
    assert "secret" not in repr(lwpir.Client("lwpir+https://me:a@secret@example.org/files"))


def test_a_client_takes_the_flags_of_the_connection(files):
    with lwpir.serve(files) as server:
        client = lwpir.Client(server.address, max_outage=1, parallel=2, allow_redirect=[])
        assert len(client.list()) == 100
        assert client.fetch(NAME, leakage=1 / 8).exact
        with pytest.raises(lwpir.UsageError, match="`parallel`"):
            lwpir.Client(server.address, parallel=0).fetch(NAME, leakage=1 / 8)
