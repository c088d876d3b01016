#!/usr/bin/env python3
"""A server on files and keys that other programs write. Needs openssl."""

import mmap
import random
import signal
import time

from harness import LOOPBACK, Sandbox, main, require, wait_for

# After this long a server takes a file's times as final.
SETTLING_SECONDS = 2.2


def memory_maps(sandbox: Sandbox) -> str:
    """A second write to a mapped page leaves the file's times as they were."""
    rng, folder = random.Random(1), sandbox.folder / "files"
    folder.mkdir()
    versions = {
        "text": [word * 2048 for word in (b"one ", b"two ", b"more", b"last")],
        "noise": [rng.randbytes(300_000) for _ in range(4)],
    }
    maps = {}
    for name, contents in versions.items():
        (folder / name).write_bytes(contents[0])
        with (folder / name).open("r+b") as file:
            maps[name] = sandbox.enter_context(mmap.mmap(file.fileno(), 0))
        maps[name][:] = contents[0]
    time.sleep(SETTLING_SECONDS)
    server = sandbox.serve(folder)

    def write(version: int) -> None:
        for name, contents in versions.items():
            maps[name][:] = contents[version]

    def require_copies(version: int, distortion: float) -> None:
        for name, contents in versions.items():
            copy = sandbox.fetched(server.address, name, 2, "client", "--distortion", distortion)
            wrong = (int.from_bytes(copy) ^ int.from_bytes(contents[version])).bit_count()
            require(wrong <= distortion * 8 * len(copy), f"{name} is not at version {version}")

    require_copies(0, 0)
    require_copies(0, 0.05)
    write(1)
    require_copies(1, 0)

    write(2)
    server.process.send_signal(signal.SIGHUP)
    wait_for(lambda: server.metric("reloads_total") == 1, "the reload")
    require_copies(2, 0.05)

    write(3)
    server.process.kill()
    server = sandbox.serve(folder)
    require_copies(3, 0.05)
    return "exact copies follow at once, and lossy ones after a reload or a restart"


def key_forms(sandbox: Sandbox) -> str:
    """A key gives the same address in its older form as in PKCS #8, and a bad one is explained."""
    (sandbox.folder / "files").mkdir()
    (sandbox.folder / "files/a").write_bytes(b"content")

    def openssl(line: str) -> None:
        process = sandbox.start("openssl", *line.split())
        require(process.wait() == 0, f"openssl {line} failed")

    older_forms = {
        "ecparam -genkey -name prime256v1 -out old.pem": "EC",
        "ecparam -genkey -name secp384r1 -noout -out old.pem": "EC",
        "genrsa -traditional -out old.pem 2048": "RSA",
    }
    for line, label in older_forms.items():
        openssl(line)
        require(f"BEGIN {label} PRIVATE KEY" in (sandbox.folder / "old.pem").read_text(), line)
        openssl("pkcs8 -topk8 -nocrypt -in old.pem -out new.pem")
        old, new = (sandbox.serve("files", "--key", key) for key in ("old.pem", "new.pem"))
        require(old.through(1) == new.through(1), f"the two forms differ after {line}")
        require(sandbox.fetched(old.address, "a", 1, "client") == b"content", "a wrong copy")

    unusable = {
        "pkcs8 -topk8 -passout pass:test -in new.pem -out bad.pem": "passphrase",
        "rsa -traditional -aes128 -passout pass:test -in new.pem -out bad.pem": "passphrase",
        "ecparam -genkey -name secp256k1 -out bad.pem": "P-256",
        "genrsa -out bad.pem 1024": "2048",
    }
    for line, hint in unusable.items():
        openssl(line)
        serve = sandbox.lwpir("serve", "files", "--key", "bad.pem", "--listen", f"{LOOPBACK}:0")
        errors = serve.communicate(timeout=60)[1]
        require(serve.returncode == 1 and hint in errors, f"after {line}: {errors}")
    return f"{len(older_forms)} keys in older forms work, and {len(unusable)} others are explained"


if __name__ == "__main__":
    main(memory_maps, key_forms)
