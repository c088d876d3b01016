"""The `lwpir` command."""

import signal
import sys

from lwpir import _native


def main() -> None:
    # The command handles Ctrl-C itself, and Python's handler would add a traceback.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_native.main(["lwpir", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
