#!/usr/bin/env python3
"""A collection in each of two real S3 servers. Needs s3s-fs, SeaweedFS's weed, and openssl."""

import random
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from harness import MIB, Sandbox, main, require, result_of, wait_for
from stores import Bucket, S3sFs, SeaweedFs, Store, Uplink


def listing(sandbox: Sandbox, store: Store) -> str:
    """Paging by token and by marker, with failures, gives both replicas the same catalog."""
    bucket = Bucket(sandbox, store, fail_every=2)
    names = sorted([f"d{index % 7}/{index}" for index in range(2100)] + ["a b+c%20/猫?#.txt"])
    for name in [*names, ".hidden"]:
        bucket.put(name, name.encode())
    store.put(bucket.name, "public", b"beside the prefix")
    replicas = [bucket.replica("--measure", "bits")]
    bucket.drops_tokens = True
    replicas.append(bucket.replica("--measure", "bits"))
    for index, replica in enumerate(replicas):
        listed = result_of(sandbox.lwpir("list", replica.address, "--state", f"lister{index}"))
        require([file["name"] for file in listed] == names, "the catalog differs from the bucket")
    catalogs = [next(sandbox.folder.glob(f"lister{index}/client/catalogs/*")) for index in (0, 1)]
    require(len({(path.name, path.read_bytes()) for path in catalogs}) == 1, "the catalogs differ")
    content = sandbox.fetched(replicas[0].address, names[0], 1, "client")
    require(content == names[0].encode(), "an object arrived wrong")
    for paging in ("continuation-token=", "marker="):
        require(any(paging in request for request in bucket.requests), f"no page had {paging}")
    require(bucket.failures > 0, "no request failed")
    return f"{len(names)} objects, with {bucket.failures} requests repeated"


def cache(sandbox: Sandbox, store: Store) -> str:
    """What `prepare` or one replica has encoded serves the other, and nothing is kept locally."""
    bucket, rng = Bucket(sandbox, store, fail_every=11), random.Random(1)
    for index in range(8):
        bucket.put(str(index), rng.randbytes(20_000))
    result_of(sandbox.lwpir("prepare", bucket.url, "--distortion", 0.1))
    replicas = [bucket.replica(), bucket.replica()]
    for distortion, expected in ((0.1, [0, 0]), (0.2, [8, 0])):
        copies = {
            sandbox.fetched(r.address, "3", 8, "client", "--distortion", distortion)
            for r in replicas
        }
        misses = [replica.metric("cache_misses_total") for replica in replicas]
        require(len(copies) == 1 and misses == expected, f"the replicas encoded {misses} pieces")

    before, budget = bucket.cached_bytes(), 60_000
    small = bucket.replica("--cache-size", budget)
    for index in range(8):
        sandbox.fetched(small.address, str(index), 1, "other", "--distortion", 0.3)
    require(before > budget >= bucket.cached_bytes(), "the cache is over its budget")
    require(not (sandbox.folder / "home").exists(), "a replica kept local state")
    return f"{before} bytes cached in the bucket, and trimmed to {bucket.cached_bytes()}"


def changes(sandbox: Sandbox, store: Store) -> str:
    """An object that is replaced, also during an answer, arrives whole."""
    bucket, rng = Bucket(sandbox, store, fail_every=11), random.Random(2)
    bucket.put("a", b"old " * 1000)
    replica = bucket.replica()
    for content in (b"old " * 1000, b"new " * 1000, b"longer " * 1000):
        bucket.put("a", content)
        require(sandbox.fetched(replica.address, "a", 1, "client") == content, "a stale object")

    bucket.put("b", rng.randbytes(16 * MIB))
    replica.process.send_signal(signal.SIGHUP)
    wait_for(lambda: replica.metric("files") == 2, "the reload")
    refusals, paced = (
        replica.metric("refused_requests_total"),
        sandbox.relay(replica.port, 0, 0.02, 0),
    )
    bucket.requests.clear()
    fetch = sandbox.fetch(replica.through(paced.port), "b", 1, "client")
    wait_for(lambda: f"GET /{bucket.name}/pub/b" in bucket.requests, "the answer to start")
    content = bucket.put("b", rng.randbytes(16 * MIB))
    result_of(fetch)
    require((sandbox.folder / "client").read_bytes() == content, "the object arrived mixed")
    require(replica.metric("refused_requests_total") > refusals, "the change went unnoticed")
    return "3 replacements, one of them during an answer"


def pictures(sandbox: Sandbox, store: Store) -> str:
    """A start reads each picture once, and a reload reads none again."""
    bucket = Bucket(sandbox, store, fail_every=None)
    for index in range(500):
        bucket.put(f"{index}.pgm", b"P5 8 8 255\n" + random.Random(index).randbytes(64))
    bucket.delay, started = 0.025, time.monotonic()
    replica = bucket.replica()
    seconds = time.monotonic() - started
    replica.process.send_signal(signal.SIGHUP)
    wait_for(lambda: replica.metric("reloads_total") == 1, "the reload")
    reads = sum(request.endswith(".pgm") for request in bucket.requests)
    require(reads == 500, f"500 pictures took {reads} requests")
    return f"a start on 500 pictures took {seconds:.1f} s at 25 ms a request"


def groups(sandbox: Sandbox, store: Store) -> str:
    """Replicas that share a groups file in the bucket publish the same groups."""
    bucket, rng = Bucket(sandbox, store, fail_every=None), random.Random(5)
    contents = {f"{index}": bucket.put(f"{index}", rng.randbytes(100)) for index in range(60)}
    flags = ("--groups-file", f"s3://{bucket.name}/pub.groups")
    # s3s-fs lets two racing conditional writes both succeed, so there the replicas take turns.
    with ThreadPoolExecutor(3 if isinstance(store, SeaweedFs) else 1) as pool:
        replicas = list(pool.map(lambda n: bucket.replica(*flags, "--state", f"r{n}"), range(3)))
    contents |= {f"+{index}": bucket.put(f"+{index}", rng.randbytes(100)) for index in range(20)}
    for replica in replicas:
        replica.process.send_signal(signal.SIGHUP)
    wait_for(lambda: all(replica.metric("files") == 80 for replica in replicas), "the reloads")
    for index, replica in enumerate(replicas):
        content = sandbox.fetched(replica.address, "+7", 8, f"client{index}")
        require(content == contents["+7"], "an object arrived wrong")
    cached = [path for path in sandbox.folder.glob("client*/client/catalogs/*") if not path.suffix]
    is_shared = len(cached) == 3 and len({path.read_bytes() for path in cached}) == 1
    require(is_shared, "the replicas publish different groups")
    return (
        f"3 replicas agree, after {bucket.requests.count(f'PUT /{bucket.name}/pub.groups')} writes"
    )


def check_all(outer: Sandbox, store: Store) -> str:
    lines = []
    for check in (listing, cache, changes, pictures, groups):
        with Sandbox(outer.binary) as sandbox:
            try:
                lines.append(f"\n  {check.__name__}: {check(sandbox, store)}")
            except Exception:
                print(sandbox.log.read_text()[-4000:], file=sys.stderr)
                raise
    return "".join(lines)


def s3s_fs(sandbox: Sandbox) -> str:
    return check_all(sandbox, S3sFs(sandbox))


def seaweedfs(sandbox: Sandbox) -> str:
    return check_all(sandbox, SeaweedFs(sandbox))


def publish_over(sandbox: Sandbox, megabits_a_second: float, mebibytes: int) -> str:
    bucket = Bucket(sandbox, S3sFs(sandbox), fail_every=None)
    bucket.uplink = Uplink(megabits_a_second)
    rng = random.Random(6)
    (sandbox.folder / "files").mkdir()
    for index in range(mebibytes):
        (sandbox.folder / "files" / str(index)).write_bytes(rng.randbytes(MIB))
    started = time.monotonic()
    published = result_of(sandbox.lwpir("publish", "files", bucket.url))
    seconds = time.monotonic() - started
    uploads = [line for line in bucket.requests if line.startswith("PUT") and "/data/" in line]
    require(len(uploads) == len(set(uploads)), "an upload was given up, and sent again")
    rate = published["written_bytes"] * 8 / 1e6 / seconds
    return f"{mebibytes} MiB at {rate:.1f} of {megabits_a_second} Mbit/s"


def slow_uplinks(outer: Sandbox) -> str:
    """Either site takes over 30 s: one has many large files, and the other a single one."""
    binary = outer.binary
    with Sandbox(binary) as first, Sandbox(binary) as second, ThreadPoolExecutor() as pool:
        lines = list(pool.map(publish_over, (first, second), (20, 2), (100, 9)))
    return f"published {' and '.join(lines)}"


if __name__ == "__main__":
    main(s3s_fs, seaweedfs, slow_uplinks)
