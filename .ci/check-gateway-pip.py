#!/usr/bin/env python3
"""Real pip installs real wheels through the gateway. Needs nginx, openssl and microsocks."""

import hashlib
import importlib.metadata
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from gateway import Daemon, Gateway, Listener
from harness import LOOPBACK, Sandbox, main, require, result_of
from web import ORIGIN, TLS, Nginx, make_certificate, start_microsocks

PINS = Path(__file__).resolve().with_name("wheels.txt")
SCRIPT = PINS.parents[1] / "examples/pip_mirror.py"
NEEDS = ("--needs", "needs.csv", "--parts", "*.whl")
# From Flask's own metadata.
FLASK = {"blinker", "click", "flask", "itsdangerous", "jinja2", "markupsafe", "werkzeug"}
# A word of the gateway's warning about two tasks that are open together.
WARNING = "related"


def downloaded_wheels() -> Path:
    """The pinned wheels. They come once, from the index that pip is set up to use."""
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "lwpir-ci/wheels"
    folder = cache / hashlib.sha256(PINS.read_bytes() + sys.version.encode()).hexdigest()[:16]
    if not folder.exists():
        cache.mkdir(parents=True, exist_ok=True)
        incoming = tempfile.mkdtemp(dir=cache)
        flags = ("--quiet", "--no-deps", "--only-binary", ":all:", "--dest", incoming)
        subprocess.run([sys.executable, "-m", "pip", "download", *flags, "-r", PINS], check=True)
        os.rename(incoming, folder)
    return folder


def make_mirror(sandbox: Sandbox) -> None:
    shutil.copytree(downloaded_wheels(), sandbox.folder / "mirror/wheels")
    process = sandbox.start(sys.executable, SCRIPT, "mirror", "needs.csv")
    errors = process.communicate(timeout=300)[1]
    require(process.returncode == 0, f"the script failed: {errors}")
    require(not errors, f"the script warned: {errors}")


def install(sandbox: Sandbox, gateway: Gateway, *wanted: object) -> Path:
    """Installs into a new folder, from the gateway and from nowhere else."""
    target = Path(tempfile.mkdtemp(prefix="installed-", dir=sandbox.folder))
    # pip reads no settings, and a request for any other host would end at this proxy.
    elsewhere = Listener(sandbox)
    proxy = f"http://{LOOPBACK}:{elsewhere.port}"
    settings = (f"http_proxy={proxy}", f"https_proxy={proxy}", f"no_proxy={LOOPBACK}")
    process = sandbox.start(
        *("env", f"PIP_CONFIG_FILE={os.devnull}", *settings, sys.executable, "-m", "pip"),
        *("install", "--index-url", f"{gateway.url}simple/", "--disable-pip-version-check"),
        *("--no-cache-dir", "--no-compile", "--retries", 0, "--timeout", 300),
        *("--target", target, *wanted),
    )
    errors = process.communicate(timeout=600)[1]
    require(process.returncode == 0, f"pip could not install {wanted}: {errors}")
    require(not elsewhere.reached.is_set(), "pip tried to reach another host")
    return target


def main_module(distribution: importlib.metadata.Distribution) -> str:
    sources = [path for path in distribution.files or [] if path.suffix == ".py"]
    modules = [path.parent if path.stem == "__init__" else path.with_suffix("") for path in sources]
    return ".".join(min(modules, key=lambda module: len(module.parts)).parts)


def imported(sandbox: Sandbox, target: Path) -> set[str]:
    """Imports each project that is installed, with no other package in reach."""
    found = list(importlib.metadata.distributions(path=[str(target)]))
    program = f"import sys; sys.path.append({str(target)!r}); "
    program += "import " + ", ".join(map(main_module, found))
    process = sandbox.start(sys.executable, "-I", "-S", "-B", "-c", program)
    errors = process.communicate(timeout=300)[1]
    require(process.returncode == 0, f"a package does not import: {errors}")
    return {distribution.name.lower() for distribution in found}


def projects_of(pages: list[str]) -> list[str]:
    require(len(pages) >= 8, f"the set is too small: {pages}")
    require(all(page.startswith("simple/") for page in pages), f"a wheel is a decoy in {pages}")
    return [page.split("/")[1] for page in pages]


def daemon(sandbox: Sandbox) -> str:
    """An install with dependencies is one query, and the same for every member of its group."""
    make_mirror(sandbox)
    server = Daemon(sandbox, "mirror", *NEEDS)
    gateway = Gateway(sandbox, server.address)
    require(imported(sandbox, install(sandbox, gateway, "Flask")) == FLASK, "Flask is not whole")
    queries = server.queries()
    require(len(queries) == 1, f"Flask took these queries: {queries}")
    require(queries[0]["needs"], f"the query had no needs: {queries}")

    server.connections()
    install(sandbox, gateway, "Flask")
    require(server.connections() == 0, "a second install made a connection")

    members = projects_of(queries[0]["files"])
    views = Counter[str]()
    for project in members:
        gateway = Gateway(sandbox, server.address)
        install(sandbox, gateway, project)
        gateway.stop()
        views[json.dumps([server.queries(), server.connections()])] += 1
    require(len(views) == 1, f"the server told members apart: {views}")
    require(WARNING not in sandbox.log.read_text(), "the gateway took a need for another task")
    return f"Flask's {len(FLASK)} packages took one query, the same for {len(members)} members"


def site(sandbox: Sandbox) -> str:
    """By nginx's log, the members of a group make the same requests, also through a proxy."""
    make_mirror(sandbox)
    fingerprint = result_of(sandbox.lwpir("publish", "mirror", "site", *NEEDS))["fingerprint"]
    make_certificate(sandbox, "host")
    nginx = Nginx(sandbox, "origin", ORIGIN + TLS % "TLSv1.3")
    address = nginx.tls_address(fingerprint)
    page = "simple/requests/index.html"
    flags = ("--leakage", "1/8", "--ca", "host.ca", "--with-needs", "--output", "out/")
    result_of(sandbox.lwpir("fetch", address, page, *flags))
    members = projects_of(result_of(sandbox.lwpir("saved", page))[0]["decoys"] + [page])
    nginx.requests()

    proxy = f"socks5h://{LOOPBACK}:{start_microsocks(sandbox)}"
    logs = Counter[tuple[str, ...]]()
    connections = 0
    for project in members:
        gateway = Gateway(sandbox, address, "--ca", "host.ca", "--proxy", proxy)
        target = install(sandbox, gateway, project)
        gateway.stop()
        imported(sandbox, target)
        requests = nginx.requests()
        logs[tuple(requests)] += 1
        connections += sum(line.split("|")[3] == "1" for line in requests)
    require(len(logs) == 1, f"members made different requests: {logs}")
    proxied = sandbox.log.read_text().count(f"connected to localhost:{nginx.tls_port}")
    require(proxied == connections, f"the proxy carried {proxied} of {connections} connections")
    return f"{len(members)} members made the same {len(requests)} requests, all through SOCKS"


def several(sandbox: Sandbox) -> str:
    """Two unrelated packages are two tasks, and get a warning. Then the whole mirror installs."""
    make_mirror(sandbox)
    server = Daemon(sandbox, "mirror", *NEEDS)
    gateway = Gateway(sandbox, server.address)
    # Neither has dependencies, and their sizes are too far apart for one group.
    (sandbox.folder / "two.txt").write_text("inflection\nhumanize\n")
    install(sandbox, gateway, "-r", "two.txt")
    queries = server.queries()
    require(len(queries) == 2, f"two tasks took these queries: {queries}")
    require(WARNING in sandbox.log.read_text(), "the gateway did not warn")

    count = len(imported(sandbox, install(sandbox, gateway, "-r", PINS)))
    require(count == len(list(downloaded_wheels().iterdir())), f"only {count} were installed")
    require(count >= 60, f"the mirror has only {count} wheels")
    return f"two tasks got a warning; all {count} packages were installed, and they import"


if __name__ == "__main__":
    main(daemon, site, several)
