#!/usr/bin/env python3
"""Static sites on real hosts. Needs nginx, openssl, microsocks, tinyproxy and an S3 test server."""

import itertools
import os
import random
import shutil
import signal
import subprocess
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event
from typing import Any

from harness import (
    LOOPBACK,
    MIB,
    Sandbox,
    main,
    replace_file,
    require,
    result_of,
    wait_for,
)
from stores import Bucket, S3sFs, SeaweedFs
from web import (
    ORIGIN,
    TLS,
    Nginx,
    fill,
    make_certificate,
    published,
    require_failure,
    start_microsocks,
    start_tinyproxy,
    without_proxy,
)

INDEX = "site/index.lwpir"


def fetched_anew(sandbox: Sandbox, address: str, name: str, among: int, *flags: object) -> bytes:
    """What a client with no state gets."""
    content = sandbox.fetched(address, name, among, f"new-{name}", *flags)
    shutil.rmtree(sandbox.folder / f"new-{name}.state")
    return content


def tls(sandbox: Sandbox) -> str:
    """By nginx's log, the members of a set cannot be told apart, and no session is resumed."""
    contents = fill(sandbox, 40, 1000, 3000)
    # The site is signed with a key of another type than the usual one.
    sandbox.start("openssl", "genpkey", "-algorithm", "RSA", "-out", "key.pem").communicate()
    fingerprint = published(sandbox, "--key", "key.pem")["fingerprint"]
    make_certificate(sandbox, "host")
    make_certificate(sandbox, "other")
    for version, among, members in (("TLSv1.3", 8, 10), ("TLSv1.2", 16, 20)):
        with_cookie = ORIGIN.replace("add_header", "add_header Set-Cookie tag=1; add_header")
        nginx = Nginx(sandbox, version, with_cookie + TLS % version)
        address, logs = nginx.tls_address(fingerprint), Counter[str]()
        for name, content in contents.items():
            copy = fetched_anew(sandbox, address, name, among, "--ca", "host.ca")
            require(copy == content, f"{name} arrived wrong")
            logs["\n".join(nginx.requests())] += 1
        require(set(logs.values()) == {members}, f"members made different requests: {logs}")

        # One process makes several connections here, so it could resume a session.
        flags = ("--leakage", f"1/{among}", "--ca", "host.ca", "--output", f"{version}/")
        result_of(sandbox.lwpir("fetch", address, *contents, *flags))
        fields = [line.split("|") for line in nginx.requests()]
        require(sum(line[3] == "1" for line in fields) > 2, "the queries shared a connection")
        tags = {(line[4], *line[8:]) for line in fields}
        require(tags == {(".", "-", "-")}, f"a session, cookie or validator came back: {tags}")
        require_failure(sandbox.lwpir("list", address, "--ca", "other.ca"), "certificate")
    return "40 clients made 4 distinct logs at 1/8, and 2 at 1/16"


def proxies(sandbox: Sandbox) -> str:
    """Real proxies, with a password and without, carry TLS to a host whose name they look up."""
    contents, fingerprint = fill(sandbox, 20, 1000, 300_000), published(sandbox)["fingerprint"]
    make_certificate(sandbox, "host")
    nginx = Nginx(sandbox, "origin", ORIGIN + TLS % "TLSv1.3")
    address = nginx.tls_address(fingerprint)
    open_socks = f"socks5h://{LOOPBACK}:{start_microsocks(sandbox)}"
    socks = f"socks5h://%s@{LOOPBACK}:{start_microsocks(sandbox, '-u', 'me', '-P', 'right')}"
    http = f"http://%s@{LOOPBACK}:{start_tinyproxy(sandbox, 'me', 'right')}"
    for proxy in (open_socks, socks % "me:right", http % "me:right"):
        copy = fetched_anew(sandbox, address, "0007", 8, "--ca", "host.ca", "--proxy", proxy)
        require(copy == contents["0007"], f"the file arrived wrong through {proxy}")
    sandbox.environment["HTTPS_PROXY"] = open_socks
    result_of(sandbox.lwpir("list", address, "--ca", "host.ca"))
    by_name = f"connected to localhost:{nginx.tls_port}"
    require(sandbox.log.read_text().count(by_name) == 3, "microsocks was not given the host's name")

    nginx.requests()
    for proxy in (socks % "me:wrong", http % "me:wrong"):
        sandbox.environment["HTTPS_PROXY"] = proxy
        require_failure(sandbox.lwpir("list", address, "--ca", "host.ca"), "a password")
    require(not nginx.requests(), "a request went past a proxy that had refused")
    return "microsocks and tinyproxy carried the fetches, and a refusal stopped them"


def rate_limit(sandbox: Sandbox) -> str:
    """Many names get past an nginx that takes ten requests a second, and no burst."""
    contents, fingerprint = fill(sandbox, 500, 100, 200), published(sandbox)["fingerprint"]
    zone = "limit_req_zone $binary_remote_addr zone=each:1m rate=10r/s; limit_req_log_level info;"
    nginx = Nginx(sandbox, "origin", f"{ORIGIN} limit_req zone=each;", zone)
    names = list(contents)[::10]
    flags = ("--leakage", "1/8", "--output", "all/")
    result_of(sandbox.lwpir("fetch", nginx.address(fingerprint), *names, *flags))
    for name in names:
        require((sandbox.folder / "all" / name).read_bytes() == contents[name], f"{name} is wrong")
    statuses = Counter(line.split("|")[1] for line in nginx.requests())
    require(statuses["503"], "nginx turned no request away")
    return f"{len(names)} names took {statuses['200']} requests, and {statuses['503']} were turned away"


def in_bucket(sandbox: Sandbox, bucket: Bucket, public_port: int) -> str:
    """Publishes from one prefix to another, through a store that fails now and then."""
    rng = random.Random(5)
    contents = {f"{n:02}": bucket.put(f"{n:02}", rng.randbytes(2000)) for n in range(39)}
    contents["large"] = bucket.put("large", rng.randbytes(9 * MIB))
    command = ("publish", bucket.url, f"s3://{bucket.name}/site", "--key", "key.pem")
    first = result_of(sandbox.lwpir(*command))
    root = f"{LOOPBACK}:{public_port}/{bucket.name}"
    address = f"lwpir+http://{first['fingerprint']}@{root}/site"
    for name in ("00", "large"):
        require(sandbox.fetched(address, name, 8, "client") == contents[name], f"{name} is wrong")

    puts = [line.split("/", 2)[2] for line in bucket.requests if line.startswith("PUT")]
    puts = [path for path in puts if path.startswith("site/")]
    require(puts[-1] == INDEX, "the index was not written last")
    for path, expected in ((puts[0], "max-age=31536000, immutable"), (INDEX, "no-cache")):
        with without_proxy().open(f"http://{root}/{path}", timeout=60) as reply:
            header = reply.headers["Cache-Control"] or ""
        require(expected in header, f"{path} has Cache-Control: {header}")

    require(result_of(sandbox.lwpir(*command))["written_bytes"] == 0, "nothing had changed")
    contents["00"] = bucket.put("00", rng.randbytes(2001))
    update = result_of(sandbox.lwpir(*command))
    require(update["encoded_answers"] == 1 and not update["removed_files"], f"{update}")
    require(
        result_of(sandbox.lwpir(*command, "--grace", "0"))["removed_files"], "nothing was removed"
    )
    require(sandbox.fetched(address, "00", 8, "client") == contents["00"], "the update is wrong")
    return f"{first['site_bytes'] / MIB:.1f} MiB, past {bucket.failures} failed requests"


def s3s_fs(sandbox: Sandbox) -> str:
    store = S3sFs(sandbox)
    return in_bucket(sandbox, Bucket(sandbox, store, fail_every=11), store.open_to_all(sandbox))


def seaweedfs(sandbox: Sandbox) -> str:
    store = SeaweedFs(sandbox)
    return in_bucket(sandbox, Bucket(sandbox, store, fail_every=11), store.port)


def caching(sandbox: Sandbox) -> str:
    """With a cache in front, 1,000 new clients reach the origin once for each file."""
    contents, fingerprint = fill(sandbox, 500, 1000, 2000), published(sandbox)["fingerprint"]
    origin = Nginx(sandbox, "origin")
    passing = f"location / {{ proxy_pass http://{LOOPBACK}:{origin.port}; }}"
    zone = "proxy_cache_path cache keys_zone=zone:1m;"
    cache = Nginx(sandbox, "cache", f"proxy_cache zone; proxy_cache_lock on; {passing}", zone)

    def fetch_all(names: list[str]) -> None:
        for name in names * 2:
            copy = fetched_anew(sandbox, cache.address(fingerprint), name, 8)
            require(copy == contents[name], f"{name} arrived wrong")

    with ThreadPoolExecutor() as pool:
        list(pool.map(fetch_all, [list(contents)[start::4] for start in range(4)]))
    asked, reached = Counter(cache.paths()), Counter(origin.paths())
    require(asked.pop(INDEX) == reached.pop(INDEX) == 1000, "a cache kept the index")
    require(reached == Counter(asked.keys()), f"the origin saw a file twice: {reached}")
    return f"{asked.total()} requests for {len(asked)} files reached the origin {reached.total()} times"


def small_update(sandbox: Sandbox) -> str:
    """What a change to 1% of the files costs the publisher, and a client that returns."""
    contents, rng = fill(sandbox, 5000, 3500, 4500), random.Random(7)
    first, nginx = published(sandbox), Nginx(sandbox, "origin")
    daemon = sandbox.serve("files", "--groups")

    def from_site(client: str) -> int:
        result_of(sandbox.lwpir("list", nginx.address(first["fingerprint"]), "--state", client))
        return sum((sandbox.folder / path).stat().st_size for path in nginx.paths())

    def from_daemon(client: str) -> int:
        before = daemon.metric("sent_bytes_total")
        result_of(sandbox.lwpir("list", daemon.address, "--state", client))
        return daemon.metric("sent_bytes_total") - before

    whole = from_site("client"), from_daemon("client")
    for name in rng.sample(list(contents), 50):
        replace_file(sandbox.folder / "files" / name, rng.randbytes(rng.randint(3500, 4500)))
    written = published(sandbox)["written_bytes"] / first["written_bytes"]
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "reloaded the catalog" in sandbox.log.read_text(), "the reload")
    shares = from_site("client") / whole[0], from_daemon("client") / whole[1]
    measured = (
        f"publish wrote {written:.1%} of the site; a client got {shares[0]:.1%} of {whole[0]} "
        f"bytes from the site, and {shares[1]:.1%} of {whole[1]} from the daemon"
    )
    require(written <= 0.15 and 0 < min(shares) and max(shares) <= 0.1, measured)
    return measured


def kills(sandbox: Sandbox) -> str:
    """Clients fetch during 20 updates, each of which is killed once before it is done."""
    versions = {name: [content] for name, content in fill(sandbox, 200, 20_000, 30_000).items()}
    address, stop = Nginx(sandbox, "origin").address(published(sandbox)["fingerprint"]), Event()

    def keep_fetching(client: int) -> int:
        rng, newest = random.Random(client), dict.fromkeys(versions, 0)
        for count in itertools.count():
            if stop.is_set():
                break
            name = rng.choice(list(versions))
            copy = sandbox.fetched(address, name, 16, f"client{client}", "--keep", client * MIB)
            require(copy in versions[name][newest[name] :], f"{name} is wrong, or has gone back")
            newest[name] = versions[name].index(copy)
        return count

    def entries() -> int:
        return sum(len(names) for _, _, names in os.walk(sandbox.folder / "site"))

    def kill_after(new_entries: int) -> bool:
        enough, process = entries() + new_entries, sandbox.lwpir("publish", "files", "site")
        while process.poll() is None and entries() < enough:
            pass
        process.kill()
        return process.wait() == -signal.SIGKILL

    rng, killed = random.Random(9), 0
    with ThreadPoolExecutor() as pool:
        clients = [pool.submit(keep_fetching, client) for client in range(2)]
        try:
            for update in range(20):
                for name in rng.sample(list(versions), 20):
                    versions[name].append(rng.randbytes(rng.randint(20_000, 30_000)))
                    replace_file(sandbox.folder / "files" / name, versions[name][-1])
                killed += kill_after(1 + update % 15)
                published(sandbox)
        finally:
            stop.set()
        fetches = sum(client.result() for client in clients)
    require(killed >= 5 and fetches >= 10, f"only {killed} kills and {fetches} fetches")

    published(sandbox, "--grace", "0")
    result_of(sandbox.lwpir("fetch", address, "/", "--leakage", "1", "--output", "all/"))
    for name, contents in versions.items():
        require(
            (sandbox.folder / "all" / name).read_bytes() == contents[-1], f"{name} is out of date"
        )
    return f"{fetches} fetches were right, and none failed; {killed} runs were killed"


def rust_documentation(sandbox: Sandbox) -> str:
    """A large, real collection publishes in bounded memory."""
    sysroot = subprocess.check_output(["rustc", "--print", "sysroot"], text=True).strip()
    pages = Path(sysroot) / "share/doc/rust/html"
    if not pages.is_dir():
        return "left out, because `rustup component add rust-docs` has not been run"

    def timed() -> tuple[Any, float, float, float]:
        started = time.monotonic()
        process = sandbox.start(sandbox.binary, "--json", "publish", pages, "site", logged=True)
        usage = os.wait4(process.pid, 0)[2]
        cpu, peak = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
        return result_of(process), time.monotonic() - started, cpu, peak

    (first, seconds, cpu, peak), (again, seconds_again, _, _) = timed(), timed()
    require(peak < 256 and again["written_bytes"] == 0, f"{peak:.0f} MiB, and then {again}")
    address, name = (
        Nginx(sandbox, "origin").address(first["fingerprint"]),
        "std/vec/struct.Vec.html",
    )
    require(
        sandbox.fetched(address, name, 8, "client") == (pages / name).read_bytes(), "it is wrong"
    )
    source = sum(path.stat().st_size for path in pages.rglob("*") if path.is_file())
    return (
        f"{first['files']} files of {source / MIB:.0f} MiB became {first['site_bytes'] / MIB:.1f} MiB "
        f"in {first['groups']} groups, with a catalog of {first['catalog_bytes']} bytes. It took "
        f"{seconds:.0f} s, {cpu:.0f} s of CPU and {peak:.0f} MiB; a second run took {seconds_again:.1f} s"
    )


if __name__ == "__main__":
    main(
        tls,
        proxies,
        rate_limit,
        s3s_fs,
        seaweedfs,
        caching,
        small_update,
        kills,
        rust_documentation,
    )
