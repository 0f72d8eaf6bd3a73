"""Ways to run the command from a test."""

import os
import socket
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from torch_hdrplus.cli.app import app


def hdrplus(*arguments):
    """Run the command in this process. The result has exit_code, stdout and stderr."""
    return CliRunner().invoke(app, [str(part) for part in arguments], catch_exceptions=False)


def torchrun(*arguments):
    """Run the command in two processes that meet on the loopback interface."""
    if sys.platform == "win32":
        pytest.skip("torchrun asks for libuv, which torch for Windows is built without")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launcher = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    meeting = ["--master-addr=127.0.0.1", f"--master-port={port}", "--local-addr=127.0.0.1"]
    loopback = "lo0" if sys.platform == "darwin" else "lo"
    return subprocess.run(
        [*launcher, *meeting, "-m", "torch_hdrplus", *map(str, arguments)],
        env={**os.environ, "GLOO_SOCKET_IFNAME": loopback, "OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=600,
    )
