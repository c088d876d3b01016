"""Progress, as a real Jupyter kernel sends it to a notebook."""

import re

import pytest
from jupyter_client.manager import KernelManager


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    manager = KernelManager(ip="127.0.0.1")
    manager.start_kernel()
    try:
        yield manager
    finally:
        manager.shutdown_kernel(now=True)


@pytest.fixture
def notebook(kernel):
    client = kernel.client()
    try:
        client.wait_for_ready(timeout=120)
        yield client
    finally:
        client.stop_channels()


def test_a_long_call_shows_a_bar_that_moves_and_then_goes(files, kernel, notebook):
    shown = []
    counts = set()
    errors = []

    def look(message):
        if message["msg_type"] == "error":
            errors.append(message["content"]["ename"])
        elif message["msg_type"] in ("display_data", "update_display_data"):
            shown.append(message["content"])
            html = message["content"]["data"].get("text/html", "")
            count = re.search(r'measuring.*<progress value="(\d+)" max="1000000"', html)
            if count and len(counts) < 2:
                counts.add(count[1])
                if len(counts) == 2:
                    kernel.interrupt_kernel()

    cell = "import lwpir; lwpir.measure('files', leakage=1/8, trials=1_000_000)"
    notebook.execute_interactive(cell, output_hook=look, timeout=120)
    assert errors == ["KeyboardInterrupt"]
    assert len({each["transient"]["display_id"] for each in shown}) == 1
    assert not any(shown[-1]["data"].values())
