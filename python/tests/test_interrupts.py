import json
import os
import signal
import subprocess
import threading
import time

import pytest

import lwpir


def test_a_long_call_lets_threads_run_stops_on_ctrl_c_and_cleans_up(files, tmp_path, monkeypatch):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))

    # Only the running experiment makes this key, so this thread runs while the call does.
    def interrupt():
        while not (tmp_path / "state/server").exists():
            time.sleep(0.01)
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        lwpir.measure(files, leakage=1 / 8, trials=100, repeats=10_000)
    deadline = time.monotonic() + 60
    while any(scratch.iterdir()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    assert lwpir.plan(files=2, distortion=0, leakage=1).rate == 1


def test_the_command_ends_on_ctrl_c_without_a_traceback(files, command_path):
    words = [command_path, "serve", files, "--json", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as server:
        assert json.loads(server.stdout.readline())["files"] == 100
        server.send_signal(signal.SIGINT)
        errors = server.communicate(timeout=60)[1]
    assert server.returncode == 130 and b"Traceback" not in errors
