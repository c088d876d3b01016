"""A forked child has its parent's servers in memory, but none of their threads."""

import subprocess
import sys
import textwrap

import pytest

START = """
import gc, os, signal, socket, sys
import lwpir

def fork():
    child = os.fork()
    # A process that hangs ends itself, so none outlives the test.
    signal.alarm(60)
    return child

def wait_for(child):
    assert os.waitpid(child, 0)[1] == 0, "the child failed, or hung"

def fetch(server):
    assert lwpir.Client(server.address).fetch("album00/03.bin", leakage=1 / 8).exact
"""


def run(script):
    """Runs it in a process of its own, where a child can exit in the ordinary way."""
    words = [sys.executable, "-c", START + textwrap.dedent(script)]
    ran = subprocess.run(words, capture_output=True, text=True, timeout=200, check=False)
    assert (ran.returncode, ran.stderr) == (0, "")


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("leave", ["with server: pass", "del server; gc.collect()", "pass"])
def test_a_child_that_leaves_does_not_touch_its_parents_server(leave):
    run(f"""
        server = lwpir.serve("files")
        if (child := fork()) == 0:
            fetch(server)
            {leave}
            sys.exit()
        wait_for(child)
        fetch(server)
    """)


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_a_child_does_not_keep_its_parents_ports(host):
    run(f"""
        parents_end, childs_end = socket.socketpair()
        with lwpir.serve("files", listen="{host}:0", metrics="{host}:0") as server:
            if (child := fork()) == 0:
                childs_end.send(b"started")
                childs_end.recv(1)
                os._exit(0)
            parents_end.recv(7)
        try:
            listen = server.address.partition("@")[2]
            with lwpir.serve("files", listen=listen, metrics=server.metrics) as again:
                fetch(again)
        finally:
            parents_end.send(b".")
        wait_for(child)
    """)


@pytest.mark.usefixtures("files")
def test_a_child_neither_stops_its_parents_gateway_nor_keeps_its_port():
    run("""
        import http.client, warnings
        warnings.simplefilter("ignore", lwpir.Notice)
        parents_end, childs_end = socket.socketpair()
        server = lwpir.serve("files", groups=True, log="error")
        with lwpir.Client(server.address).gateway(leakage=1 / 8) as gateway:
            if (child := fork()) == 0:
                gateway.close()
                childs_end.send(b"started")
                childs_end.recv(1)
                os._exit(0)
            parents_end.recv(7)
            connection = http.client.HTTPConnection(gateway.url.split("/")[2])
            connection.request("GET", "/album00/03.bin")
            assert len(connection.getresponse().read()) == 500
        try:
            socket.create_server((connection.host, connection.port)).close()
        finally:
            parents_end.send(b".")
        wait_for(child)
    """)


@pytest.mark.usefixtures("files")
def test_a_child_cannot_reload_its_parents_server_but_can_start_its_own():
    run("""
        with lwpir.serve("files") as server:
            if (child := fork()) == 0:
                try:
                    server.reload()
                except lwpir.UsageError as error:
                    assert "forked" in str(error)
                    with lwpir.serve("files") as own:
                        fetch(own)
                    os._exit(0)
                os._exit(1)
            wait_for(child)
    """)
