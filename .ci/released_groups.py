"""What a release with groups has stored, and how its clients fare with this build."""

import random
from typing import Any

import numpy as np
from PIL import Image

from harness import Sandbox, Server, replace_file, require, result_of
from released import builds, fill_media, leaves, queries_in
from web import Nginx, published

LOG = ("--query-log", "queries")
NAMES = [f"f{number:02}" for number in range(40)]


def fill_in_order(sandbox: Sandbox, *, shuffled: bool = False) -> None:
    """Their sizes put the files into four groups by name, or else into four across those."""
    for number, name in enumerate(NAMES):
        size = 100 + (number % 4 * 10 + number // 4 if shuffled else number)
        replace_file(sandbox.folder / "files" / name, random.Random(number).randbytes(size))


def write_prior(sandbox: Sandbox, count_of_first: int) -> None:
    rows = [f"{name},{count_of_first if name == NAMES[0] else 10}\n" for name in NAMES]
    (sandbox.folder / "prior").write_text("".join(rows))


def fetch_whole(client: Sandbox, address: str, name: str, user: str, *flags: object) -> None:
    content = client.fetched(address, name, 8, user, *flags)
    require(content == (client.folder / "files" / name).read_bytes(), f"{user} got a wrong {name}")


def set_sent(client: Sandbox, server: Server, name: str, user: str) -> list[str]:
    log = client.folder / "queries"
    log.write_text("")
    fetch_whole(client, server.address, name, user, "--keep", 0)
    (files,) = queries_in(log)
    return files


def groups_file(sandbox: Sandbox) -> str:
    """The release's file has a prior, a rename and a merge."""
    old, new = builds(sandbox)
    files, stored = sandbox.folder / "files", sandbox.folder / "groups"
    fill_in_order(sandbox)
    write_prior(sandbox, 11)
    replace_file(files / "tool-1.tar", bytes(125))
    group = ("group", "files", "--output", "groups", "--prior", "prior")
    result_of(old.lwpir(*group))
    (files / "tool-1.tar").rename(files / "tool-2.tar")
    for name in NAMES[11:15]:
        (files / name).unlink()
    require(result_of(old.lwpir(*group))["groups"] == 3, "the release merged no group")

    before, after = (set(leaves(result_of(b.lwpir("inspect", "groups")))) for b in (old, new))
    require(before <= after, f"inspect no longer gives {before - after}")
    content, sets = stored.read_bytes(), []
    for number, build in enumerate((old, new)):
        server = build.serve("files", "--groups-file", "groups", "--prior", "prior", *LOG)
        wanted = ("f00", "f16", "f39", "tool-2.tar")
        sets.append([set_sent(old, server, name, f"user{number}") for name in wanted])
    require(sets[0] == sets[1], f"the groups changed: {sets}")
    require(stored.read_bytes() == content, "the file was rewritten, though nothing had changed")
    return "the new server publishes the same groups, and leaves the file as it was"


def saved_sets(sandbox: Sandbox) -> str:
    """After an upgrade of the client, new groups must still not part the members that it sent."""
    old, new = builds(sandbox)
    fill_in_order(sandbox)
    sent = set_sent(old, old.serve("files", "--groups-file", "first", *LOG), "f05", "user")
    require(sent == NAMES[:10], f"the release sent {sent}")

    (saved,) = result_of(new.lwpir("saved", "f05", "--state", "user.state"))
    members = sorted({saved["name"], *saved["decoys"]})
    require(members == sent and saved["leakage"] == 0.1, f"the new build shows {saved}")

    fill_in_order(sandbox, shuffled=True)
    regrouped = new.serve("files", "--groups-file", "second", *LOG)
    require(set_sent(new, regrouped, "f05", "stranger") == NAMES[1::4], "no new groups were made")
    again = set_sent(new, regrouped, "f05", "user")
    require(set(sent) <= set(again), f"the new build asked only for {again}")
    return "the new client shows the release's set, and asks for all of it from new groups"


def kept_groups(sandbox: Sandbox) -> str:
    old, new = builds(sandbox)
    fill_in_order(sandbox)
    fetch_whole(old, old.serve("files", "--groups", *LOG).address, "f05", "user")
    upgraded = new.serve("files", "--groups", *LOG)
    for client in (old, new):
        fetch_whole(client, upgraded.address, "f06", "user")
    queries = queries_in(sandbox.folder / "queries")
    require(len(queries) == 1, f"the kept group was asked for again: {queries}")
    return "a kept group needs no query after the server's upgrade, or the client's"


def undone_join(sandbox: Sandbox) -> str:
    """The release knows no set that comes apart again."""
    old, new = builds(sandbox)
    fill_in_order(sandbox)
    sets: list[list[str]] = []
    for count in (10, 20, 10):
        write_prior(sandbox, count)
        server = new.serve("files", "--groups", "--prior", "prior", *LOG)
        sets.append(set_sent(old, server, "f05", f"from{len(sets)}"))
    require(sets == [NAMES[:10], NAMES[:20], NAMES[:10]], f"new users sent {sets}")
    again = set_sent(old, server, "f05", "from1")
    require(again == NAMES[:20], f"the user of the popular day went on with {again}")
    return "the release's client goes on asking for the wider set that it remembers"


def sites(sandbox: Sandbox) -> str:
    old, new = builds(sandbox)
    fill_in_order(sandbox)
    first = published(old)
    address = Nginx(sandbox, "host").address(first["fingerprint"])
    for client, user in ((old, "returning"), (new, "newcomer")):
        fetch_whole(client, address, "f05", user)
    again = published(new)
    is_untouched = again["written_bytes"] == 0 and again["serial"] == first["serial"]
    require(is_untouched, f"the new build rewrote the release's site: {again}")

    replace_file(sandbox.folder / "files" / "f05", b"changed")
    update = published(new)
    require(update["encoded_answers"] == 1, f"the release's record was not used: {update}")
    for client in (old, new):
        fetch_whole(client, address, "f05", "returning")
    return "the new build reads and updates the release's site, and the release reads the update"


def needs(sandbox: Sandbox) -> str:
    """The release knows no needs, so it must go on getting the group alone."""
    old, new = builds(sandbox)
    fill_in_order(sandbox)
    files = sandbox.folder / "files"
    flags = ("--needs", "needs", "--parts", "part*")
    for number in range(10):
        replace_file(files / f"part{number}", random.Random(number).randbytes(5000))
    address = Nginx(sandbox, "host").address(published(old)["fingerprint"])
    fetch_whole(old, address, "f05", "reader")

    # The site gains needs, and then they change, along with a file of the group.
    for part in ("part1", "part2"):
        (sandbox.folder / "needs").write_text("".join(f"{name},{part}\n" for name in NAMES))
        replace_file(files / "f05", part.encode())
        published(new, *flags)
        server = new.serve("files", "--groups", *flags, *LOG)
        require(set_sent(old, server, "f05", "user") == NAMES[:10], "the group has changed")
        for source in (server.address, address):
            summary = result_of(old.fetch(source, "f05", 8, "reader", "--keep", 0))
            require((sandbox.folder / "reader").read_bytes() == part.encode(), "f05 is wrong")
            require(summary["answer_bytes"] < 2000, f"more than the group came: {summary}")
            fetch_whole(old, source, part, "reader")
            task = ("f05", "--with-needs", "--leakage", "1/8", "--output", "task", "--force")
            summary = result_of(new.lwpir("fetch", source, *task, "--state", "upgrader"))
            require(summary["needs"] == [part], f"the new client got {summary}")
    return "the release gets the group alone from a daemon and a site with needs, across updates"


def wavelets(sandbox: Sandbox) -> str:
    """Both clients must decode the same pixels, whichever server coded them."""
    fill_media(sandbox)
    for number, serving in enumerate(builds(sandbox)):
        server = serving.serve("pictures", "--state", f"server{number}")
        copies: list[Any] = []
        for client in builds(sandbox):
            user = f"copy{number}{len(copies)}.png"
            summary = result_of(client.fetch(server.address, "1.png", 2, user, "--psnr", 35))
            require(summary["codec"].startswith("wavelet"), f"it came as {summary['codec']}")
            copies.append(np.asarray(Image.open(sandbox.folder / user)))
        require(np.array_equal(copies[0], copies[1]), "the two clients decode different pixels")
    return "both clients decode the same pixels from both servers"


CHECKS = (groups_file, saved_sets, kept_groups, undone_join, sites, needs, wavelets)
