"""The entry point of the program. It imports little, so that Ctrl-C is caught from the start."""

import atexit
import os
import signal
import sys
from contextlib import suppress

from torch_hdrplus.cli import INTERRUPTED


def run() -> None:
    # Job schedulers and torchrun stop a process with SIGTERM; it cleans up as after Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    succeeded = False

    # Handlers run in reverse order, so this follows those of every library.
    @atexit.register
    def leave_at_once() -> None:
        """Skips the quarter of a second that Python takes to tear torch down."""
        if succeeded and not os.environ.get("HDRPLUS_DEBUG"):
            with suppress(OSError, ValueError, AttributeError):
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(0)

    try:
        from torch_hdrplus.cli.app import app
        from torch_hdrplus.core.system.shell import expanded

        arguments = expanded(sys.argv[1:]) if sys.platform == "win32" else sys.argv[1:]
        app(arguments, prog_name="hdrplus")
    except KeyboardInterrupt:
        print("error: interrupted", file=sys.stderr, flush=True)
    except SystemExit as end:
        succeeded = not end.code
        if end.code != INTERRUPTED:
            raise
    # Everything is cleaned up and printed. Python would still wait for a thread that is decoding
    # ahead, and answer a second Ctrl-C with a traceback.
    os._exit(INTERRUPTED)
