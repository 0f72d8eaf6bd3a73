"""The entry point of the program. It imports little, so that Ctrl-C is caught from the start."""

import os
import signal
import sys

from torch_hdrplus.cli import INTERRUPTED


def run() -> None:
    # Job schedulers and torchrun stop a process with SIGTERM; it cleans up as after Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        from torch_hdrplus.cli.app import app

        app(prog_name="hdrplus")
    except KeyboardInterrupt:
        print("error: interrupted", file=sys.stderr, flush=True)
    except SystemExit as end:
        if end.code != INTERRUPTED:
            raise
    # Everything is cleaned up and printed. Python would still wait for a thread that is decoding
    # ahead, and answer a second Ctrl-C with a traceback.
    os._exit(INTERRUPTED)
