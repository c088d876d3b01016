"""A progress bar in a notebook. On a terminal, the command draws its own."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

Progress: TypeAlias = tuple[str, int, int, str]
"""What is under way, how much is done, the total, and those two for people."""

# A short call shows nothing, so that a loop of them does not flicker.
_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_UPDATES = 0.25


class _Bar:
    def __init__(self, command: str, display: Callable[..., Any]) -> None:
        self._command = command
        self._display = display
        self._handle: Any = None
        self._started = time.monotonic()
        self._due = self._started + _QUIET_SECONDS

    def show(self, progress: Progress | None) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + _SECONDS_BETWEEN_UPDATES
        activity, done, total, amount = progress or (self._command, 0, 0, "")
        figures = f"{now - self._started:.0f} s"
        # With no value, a browser draws a bar that only says that work goes on.
        bar = "<progress></progress>"
        if total > 0:
            figures = f"{amount}, {figures}"
            bar = f'<progress value="{done}" max="{total}"></progress>'
        content = {
            "text/plain": f"{activity}: {figures}",
            "text/html": f"{html.escape(activity)} {bar} {html.escape(figures)}",
        }
        if self._handle is None:
            self._handle = self._display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)

    def clear(self) -> None:
        if self._handle is not None:
            self._handle.update({"text/plain": "", "text/html": ""}, raw=True)


@contextmanager
def notebook_bar(command: str) -> Iterator[Callable[[Progress | None], None] | None]:
    """Gives the function that moves a bar, or None outside a notebook. The bar goes at the end."""
    # A notebook has imported IPython already, and any other program need not have it.
    ipython = sys.modules.get("IPython")
    if ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
        yield None
        return
    bar = _Bar(command, sys.modules["IPython.display"].display)
    try:
        yield bar.show
    finally:
        bar.clear()
