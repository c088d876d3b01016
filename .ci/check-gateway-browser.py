#!/usr/bin/env python3
"""Real Chromium reads through the gateway, and pages try to give their readers away."""

import random
import shutil
import subprocess
import threading
import time
from dataclasses import dataclass
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

from browser import Browser
from gateway import Daemon, Gateway, Listener
from giveaways import ALONE, HINTS, TOGETHER, Action, Route
from harness import LOOPBACK, Sandbox, main, replace_file, require, wait_for

# Each link is on the page before it.
WALK = {
    "collections/index.html": "std/collections/index.html",
    "struct.BinaryHeap.html": "std/collections/struct.BinaryHeap.html",
    "../cmp/struct.Reverse.html": "std/cmp/struct.Reverse.html",
    "../index.html": "std/index.html",
    "keyword.match.html": "std/keyword.match.html",
}
FONTS = "[...document.fonts].filter(font => font.status == 'loaded').map(font => font.family)"
# The time that a page gets after it has loaded, and again after an action. A shorter one could
# only miss a leak, and the plain server shows how many routes it is enough for.
LINGER_SECONDS = {Action.NONE: 0.05, Action.HOVER: 0.5, Action.CLICK: 0.2, Action.FOLLOW: 0.2}
# Every Chromium takes these routes from a plain server. Others come and go with its versions.
SURE_ROUTES = {"picture", "font", "prefetch", "preconnect", "frame", "srcdoc", "svg", "utf-16-le"}
KEPT = "kept.html"
PICTURE = b'<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>'
PICTURE_WIDTHS = "[...document.images].map(picture => picture.naturalWidth)"


def refused(browser: Browser) -> list[str]:
    replies = [event["response"] for event in browser.seen("Network.responseReceived")]
    return [reply["url"] for reply in replies if reply["status"] >= 400]


def require_styled(browser: Browser, name: str) -> None:
    path = browser.value("location.pathname")
    require(path == f"/{name}", f"the browser is at {path}, and not at {name}")
    wait_for(lambda: browser.value("document.fonts.status") == "loaded", "the fonts")
    fonts = set(browser.value(FONTS))
    require(fonts >= {"Fira Sans", "Source Serif 4"}, f"{name} has only the fonts {fonts}")
    layout = browser.value("getComputedStyle(document.body).display")
    require(layout == "flex", f"{name} lacks its style sheet")
    require(not refused(browser), f"{name} did not get {refused(browser)}")


def documentation(sandbox: Sandbox) -> str:
    """A page with its styles and fonts is at most one query, and a kept one is no connection."""
    sysroot = subprocess.check_output(["rustc", "--print", "sysroot"], text=True).strip()
    pages = Path(sysroot) / "share/doc/rust/html"
    if not pages.is_dir():
        return "left out, because `rustup component add rust-docs` has not been run"
    for folder in ("std", "static.files"):
        shutil.copytree(pages / folder, sandbox.folder / "docs" / folder)
    server = Daemon(sandbox, "docs", "--page-needs")
    gateway = Gateway(sandbox, server.address)

    def walk() -> list[tuple[int, int]]:
        """The queries and connections of each page. The browser is new, so its cache is empty."""
        browser = Browser(sandbox)
        server.connections()
        counts = []
        for link, name in [(None, "std/index.html"), *WALK.items()]:
            if link is None:
                browser.open(gateway.url + name)
            else:
                browser.follow(f'a[href="{link}"]')
            require_styled(browser, name)
            queries = server.queries()
            require(all(name in query["files"] for query in queries), f"{name} sent {queries}")
            counts.append((len(queries), server.connections()))
        browser.close()
        return counts

    first = walk()
    require(first[0] == (1, 1), f"the first page took these queries and connections: {first[0]}")
    require(set(first) <= {(1, 1), (0, 0)}, f"the pages took these: {first}")
    again = walk()
    require(set(again) == {(0, 0)}, f"kept pages took these: {again}")
    return (
        f"{len(first)} pages among {server.server.ready['files']} files took "
        f"{first.count((1, 1))} queries, and no connection when they were read again"
    )


class PlainServer(ThreadingHTTPServer):
    """An ordinary web server for a folder, which notes what it is asked for."""

    def __init__(self, sandbox: Sandbox, folder: str) -> None:
        self.paths: set[str] = set()
        handler = partial(PlainHandler, directory=str(sandbox.folder / folder))
        super().__init__((LOOPBACK, 0), handler)
        self.url = f"http://{LOOPBACK}:{self.server_port}/"
        threading.Thread(target=self.serve_forever, daemon=True).start()
        sandbox.enter_context(self)
        sandbox.callback(self.shutdown)

    def handle_error(self, *_: object) -> None:
        """A browser hangs up when it leaves a page."""


class PlainHandler(SimpleHTTPRequestHandler):
    server: PlainServer

    def log_request(self, *_: object) -> None:
        self.server.paths.add(urlsplit(self.path).path)

    def log_message(self, *_: object) -> None:
        pass


@dataclass
class Page:
    name: str
    routes: list[str]
    action: Action = Action.NONE


class Collection:
    """Pages that try each route twice: to a port of its own, and to a file outside their needs."""

    def __init__(self, sandbox: Sandbox) -> None:
        self.sandbox = sandbox
        self.listeners: dict[str, Listener] = {}
        self.pages: list[Page] = []
        self.needs: list[str] = []
        self.random = random.Random(1)
        self.write(KEPT, b"<p>kept")
        for side in ("outside", "inside"):
            texts = [self.aimed(text, name, side) for name, text in TOGETHER.items()]
            self.write(f"{side}/together.html", "\n".join(texts).encode())
            self.pages.append(Page(f"{side}/together.html", list(TOGETHER)))
        for route in ALONE:
            self.add(route, "outside")
            # To hide a tag gains nothing inside, where the gateway judges every request.
            # And a click on a link to a file is the user's own wish for it.
            if HINTS not in route.text and route.action is not Action.FOLLOW:
                self.add(route, "inside")
        (sandbox.folder / "needs.csv").write_text("".join(self.needs))

    def write(self, name: str, content: bytes) -> None:
        replace_file(self.sandbox.folder / "files" / name, content)

    def aimed(self, text: str, route: str, side: str) -> str:
        path = f"bait/{route}.html"
        if side == "inside":
            # As a part, it is in no group with a page. So a request for it would show as a query.
            self.write(path, self.random.randbytes(100).hex().encode())
            if "{host}" in text:
                return ""
            places = {"url": f"/{path}", "origin": "/"}
        else:
            if route not in self.listeners:
                self.listeners[route] = Listener(self.sandbox)
            host = f"{route}.localhost:{self.listeners[route].port}"
            places = {"url": f"http://{host}/{path}", "origin": f"http://{host}/", "host": host}
        for place, value in {**places, "path": path, "kept": f"/{KEPT}"}.items():
            text = text.replace(f"{{{place}}}", value)
        return text

    def add(self, route: Route, side: str) -> None:
        name = f"{side}/{route.name}.{route.extension}"
        other = f"needed/{side}-{route.name}.{route.other_extension}"
        text = route.text.replace("{other}", f"/{other}")
        self.write(name, route.encode(self.aimed(text, route.name, side)))
        if route.other:
            self.write(other, self.aimed(route.other, route.name, side).encode())
            self.needs.append(f"{name},{other}\n")
        self.pages.append(Page(name, [route.name], route.action))

    def reached(self) -> set[str]:
        return {route for route, listener in self.listeners.items() if listener.reached.is_set()}


def visit(browser: Browser, url: str, action: Action) -> None:
    browser.open(url)
    if action is Action.HOVER:
        browser.hover("#it")
    elif action is not Action.NONE:
        browser.click("#it")
    time.sleep(LINGER_SECONDS[action])


def looked_up(browser: Browser) -> set[str]:
    names = browser.names_looked_up()
    return {name.removesuffix(".localhost") for name in names if name.endswith(".localhost")}


def giveaways(sandbox: Sandbox) -> str:
    """No page causes a query, a connection to another port, or the lookup of a name."""
    collection = Collection(sandbox)
    server = Daemon(sandbox, "files", "--needs", "needs.csv", "--parts", "bait/*", "needed/*")
    gateway = Gateway(sandbox, server.address)
    # With every page kept, the server should see nothing at all from here on.
    for name in (KEPT, *(page.name for page in collection.pages)):
        require(gateway.get(name).status == 200, f"{name} cannot be fetched")
    server.queries()
    server.connections()

    browser = Browser(sandbox)
    for page in collection.pages:
        visit(browser, gateway.url + page.name, page.action)
        require(gateway.url + page.name not in refused(browser), f"{page.name} was not shown")
        require(not server.connections(), f"{page.name} caused the queries {server.queries()}")
    browser.open(gateway.url + "bait/picture.html")
    require(len(server.queries()) == 1, "a query for the bait would not have been seen")
    names = looked_up(browser)
    require(not collection.reached(), f"these routes connected: {sorted(collection.reached())}")
    require(not names, f"these routes looked a name up: {sorted(names)}")

    plain = PlainServer(sandbox, "files")
    browser = Browser(sandbox)
    for page in collection.pages:
        visit(browser, plain.url + page.name, page.action)
        for route in SURE_ROUTES.intersection(page.routes):
            wait_for(collection.listeners[route].reached.is_set, f"the route {route}")
    wait_for(lambda: "/bait/picture.html" in plain.paths, "a request for the bait")
    names = looked_up(browser)
    require("preconnect" in names, "the lookup of a name would not have been seen")
    baited = {Path(path).stem for path in plain.paths if path.startswith("/bait/")}
    idle = sorted(collection.listeners.keys() - names - collection.reached() - baited)
    return (
        f"none of {len(collection.listeners)} routes got through. From a plain server, "
        f"{len(collection.reached())} connected and {len(baited)} asked for a file; "
        f"these did nothing there: {', '.join(idle)}"
    )


def other_sites(sandbox: Sandbox) -> str:
    """Another site causes no query, and cannot tell an open task from any other name."""
    for number in range(30):
        page = f'<img src="{number}.svg">{"text " * 10 * number}'
        replace_file(sandbox.folder / f"files/{number}.html", page.encode())
        replace_file(sandbox.folder / f"files/{number}.svg", PICTURE)
    server = Daemon(sandbox, "files", "--page-needs")
    gateway = Gateway(sandbox, server.address)
    browser = Browser(sandbox)
    browser.open(gateway.url + "0.html")
    require(browser.value(PICTURE_WIDTHS) == [9], "the gateway's own page lacks its picture")
    require(len(server.queries()) == 1, "the first page was not one query")
    server.connections()

    names = ("0.html", "0.svg", "29.html", "29.svg", "missing", "", ".lwpir/")
    for headers in (
        {"Host": f"rebound.localhost.test:{gateway.port}"},
        {"Host": f"{LOOPBACK}.test:{gateway.port}", "Sec-Fetch-Site": "same-origin"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "no-cors", "Sec-Fetch-Dest": "image"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Mode": "navigate", "Sec-Fetch-User": "?1"},
    ):
        replies = {gateway.get(name, headers) for name in names}
        require(len(replies) == 1, f"with {headers}, the names got different replies: {replies}")
        require(replies.pop().status >= 400, f"{headers} was not refused")

    tags = '<img src="{0}"><iframe src="{0}"></iframe><script>fetch("{0}")</script>'
    page = f'<a id=it href="{gateway.url}29.html">a link</a>'
    page += "".join(tags.format(gateway.url + name) for name in names)
    replace_file(sandbox.folder / "other/index.html", page.encode())
    plain = PlainServer(sandbox, "other")
    # To a browser, another port is the same site, and another name is not.
    for origin in (plain.url, plain.url.replace(LOOPBACK, "other.localhost")):
        browser.open(origin)
        widths = browser.value(PICTURE_WIDTHS)
        require(widths == [0] * len(names), f"{origin} could load a picture: {widths}")
        browser.follow("#it")
        require("text text" not in browser.value("document.body.innerText"), "a link got through")
    require(not server.connections(), f"another site caused the queries {server.queries()}")
    return f"{len(names)} names got one reply, and two other origins caused no connection"


if __name__ == "__main__":
    main(documentation, giveaways, other_sites)
