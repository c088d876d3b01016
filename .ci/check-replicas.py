#!/usr/bin/env python3
"""Two replicas on one bucket, behind nginx. Needs s3s-fs, openssl and nginx's stream module."""

import random
import socket
from pathlib import Path

from harness import LOOPBACK, MIB, Sandbox, Server, free_port, main, require, result_of, wait_for
from stores import Bucket, S3sFs

STREAM_MODULE = Path("/usr/lib/nginx/modules/ngx_stream_module.so")
# Its `stream` block is the one in docs/replicas.md.
NGINX = """
daemon off; master_process off; pid nginx.pid;
events {}
stream {
    upstream lwpir { %s }
    server { listen %s udp reuseport; proxy_pass lwpir; proxy_timeout 30s; }
}
"""


def balance(sandbox: Sandbox, replicas: list[Server]) -> int:
    port = free_port(socket.SOCK_DGRAM)
    servers = "".join(f"server {LOOPBACK}:{replica.port};" for replica in replicas)
    module = f"load_module {STREAM_MODULE};" if STREAM_MODULE.exists() else ""
    (sandbox.folder / "nginx.conf").write_text(module + NGINX % (servers, f"{LOOPBACK}:{port}"))
    sandbox.start("nginx", "-p", sandbox.folder, "-c", "nginx.conf", "-e", "stderr", logged=True)
    wait_for((sandbox.folder / "nginx.pid").exists, "nginx")
    return port


def failover(sandbox: Sandbox) -> str:
    """The balancer uses both replicas, and a fetch goes on from its offset when its replica dies."""
    bucket, rng = Bucket(sandbox, S3sFs(sandbox), fail_every=11), random.Random(3)
    contents = [bucket.put(f"{index:02}", rng.randbytes(MIB)) for index in range(16)]
    replicas = [bucket.replica(), bucket.replica()]
    port = balance(sandbox, replicas)
    for index in range(4):
        content = sandbox.fetched(replicas[0].through(port), f"{index:02}", 1, "client")
        require(content == contents[index], "an object arrived wrong")
    require(all(replica.metric("connections_total") for replica in replicas), "one got nothing")

    before = [replica.metric("sent_bytes_total") for replica in replicas]

    def sent(index: int) -> int:
        return replicas[index].metric("sent_bytes_total") - before[index]

    paced = sandbox.relay(port, loss=0, delay=0.02, seed=0)
    fetch = sandbox.fetch(replicas[0].through(paced.port), "15", 16, "client")
    wait_for(lambda: sent(0) + sent(1) > 6 * MIB, "a part of the answer")
    dying = int(sent(1) > sent(0))
    replicas[dying].process.kill()
    result_of(fetch)
    require((sandbox.folder / "client").read_bytes() == contents[15], "the object arrived wrong")
    rest = sent(1 - dying) / MIB
    require(0 < rest < 14, f"the other replica sent {rest:.1f} of 16 MiB")
    return f"the other replica sent the last {rest:.1f} of 16 MiB"


if __name__ == "__main__":
    main(failover)
