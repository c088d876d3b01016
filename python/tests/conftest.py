import json
import random
import signal
import subprocess
import sysconfig
from pathlib import Path

import pytest

COMMAND = Path(sysconfig.get_path("scripts"), "lwpir")


@pytest.fixture(autouse=True)
def _own_folder_and_state(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LWPIR_STATE", str(tmp_path / "state"))


@pytest.fixture(autouse=True)
def _ctrl_c_is_heard():
    """A background job of a shell starts with SIGINT ignored, and Python then leaves it so."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def files(tmp_path):
    """Twenty albums of five files of random bytes."""
    for number in range(100):
        path = tmp_path / "files" / f"album{number // 5:02}" / f"{number:02}.bin"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(random.Random(number).randbytes(500))
    return tmp_path / "files"


@pytest.fixture
def command_path():
    return COMMAND


@pytest.fixture
def command():
    """The JSON of the command that the wheel installed."""

    def run(*words):
        ran = subprocess.run([COMMAND, *words, "--json"], capture_output=True, check=True)
        return json.loads(ran.stdout)

    return run
