"""Real Chromium, driven by its DevTools protocol.

The usual drivers turn off features that a user's browser has, and some of those are ways to leak.
"""

import json
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from harness import LOOPBACK, Sandbox, require, wait_for

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    # Chromium itself takes every name below `localhost` for loopback. No other name resolves.
    f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {LOOPBACK}, EXCLUDE *.localhost",
    "--window-size=1280,1000",
    "--remote-debugging-pipe",
)
LOADING = ("Page.frameNavigated", "Page.frameStoppedLoading")
REPLY_SECONDS = 120


class Browser:
    """One tab of a browser with a new profile."""

    def __init__(self, sandbox: Sandbox) -> None:
        program = os.environ.get("CHROMIUM") or shutil.which("chromium")
        require(program, "chromium must be on the PATH, or named by CHROMIUM")
        profile = Path(tempfile.mkdtemp(prefix="profile-", dir=sandbox.folder))
        self.network_log = profile / "network.json"
        flags = [*FLAGS, f"--user-data-dir={profile}", f"--log-net-log={self.network_log}"]
        # Chromium refuses to start as root with its sandbox.
        flags += ["--no-sandbox"] if os.geteuid() == 0 else []

        self.socket, theirs = socket.socketpair()
        self.socket.settimeout(REPLY_SECONDS)
        sandbox.enter_context(self.socket)
        with theirs:
            # It reads commands from descriptor 3, and writes to 4.
            self.process = subprocess.Popen(
                ["sh", "-c", 'exec "$@" 3<&0 4<&0 </dev/null', "sh", str(program), *flags],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=sandbox.environment,
            )
        sandbox.callback(self.close)
        self.unread = b""
        self.last_id = 0
        self.events: list[Any] = []
        self.session: str | None = None

        self.tab = self.call("Target.createTarget", url="about:blank")["targetId"]
        attached = self.call("Target.attachToTarget", targetId=self.tab, flatten=True)
        self.session = attached["sessionId"]
        for domain in ("Page", "Network"):
            self.call(f"{domain}.enable")

    def call(self, method: str, **parameters: object) -> Any:
        self.last_id += 1
        command = {"id": self.last_id, "method": method, "params": parameters}
        if self.session:
            command["sessionId"] = self.session
        self.socket.sendall(json.dumps(command).encode() + b"\0")
        while (message := self.receive()).get("id") != self.last_id:
            self.events.append(message)
        require("error" not in message, f"{method} failed: {message}")
        return message["result"]

    def receive(self) -> Any:
        while b"\0" not in self.unread:
            received = self.socket.recv(1 << 20)
            require(received, "Chromium has ended")
            self.unread += received
        message, _, self.unread = self.unread.partition(b"\0")
        return json.loads(message)

    def catch_up(self) -> None:
        """Events are read on the way to a reply."""
        self.call("Browser.getVersion")

    def seen(self, method: str) -> list[Any]:
        """The events of this kind since the last navigation began."""
        self.catch_up()
        return [event["params"] for event in self.events if event.get("method") == method]

    def value(self, expression: str) -> Any:
        """This works even in a page whose own scripts are off."""
        result = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        require("exceptionDetails" not in result, f"{expression} failed: {result}")
        return result["result"].get("value")

    def forget_events(self) -> None:
        self.catch_up()
        self.events.clear()

    def has_loaded(self) -> bool:
        self.catch_up()
        steps = []
        for event in self.events:
            details = event.get("params", {})
            # A tab has the same id as its main frame.
            if self.tab in (details.get("frameId"), details.get("frame", {}).get("id")):
                steps.append(event["method"])
        steps = [step for step in steps if step in LOADING]
        # The page before may have stopped loading only just now, so the order matters.
        return LOADING[0] in steps and steps[-1] == LOADING[1]

    def open(self, url: str) -> None:
        """As if the user had typed the address."""
        self.forget_events()
        if not self.call("Page.navigate", url=url, transitionType="typed").get("isDownload"):
            wait_for(self.has_loaded, url, REPLY_SECONDS)

    def follow(self, selector: str) -> None:
        """Clicks on a link, and waits for the page that it leads to."""
        self.forget_events()
        self.click(selector)
        wait_for(self.has_loaded, f"the page behind {selector}", REPLY_SECONDS)

    def hover(self, selector: str) -> dict[str, float]:
        """Moves the mouse onto the first match that is shown, and returns where that is."""
        point: dict[str, float] = self.value(f"""(() => {{
            const all = [...document.querySelectorAll({json.dumps(selector)})];
            const element = all.find(each => each.checkVisibility());
            element.scrollIntoView({{block: "center", behavior: "instant"}});
            const box = element.getClientRects()[0];
            return {{x: box.x + box.width / 2, y: box.y + box.height / 2}};
        }})()""")
        self.call("Input.dispatchMouseEvent", type="mouseMoved", **point)
        return point

    def click(self, selector: str) -> None:
        point = self.hover(selector)
        for step in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=step, button="left", clickCount=1, **point)

    def close(self) -> None:
        """It ends once its commands do, and then completes its log."""
        self.socket.close()
        try:
            self.process.wait(timeout=60)
        finally:
            self.process.kill()

    def names_looked_up(self) -> set[str]:
        """Closes the browser, and returns the hosts that it has asked its resolver for."""
        self.close()
        log = json.loads(self.network_log.read_text())
        kind = log["constants"]["logEventTypes"]["HOST_RESOLVER_MANAGER_REQUEST"]
        requests = [event.get("params", {}) for event in log["events"] if event["type"] == kind]
        origins = [request["host"] for request in requests if "host" in request]
        return {origin.rpartition("//")[2].partition(":")[0] for origin in origins}
