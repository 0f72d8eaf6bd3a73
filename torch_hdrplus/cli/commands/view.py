"""`hdrplus view`: a local page that shows what the merge and its factors do to a burst."""

import os
import signal
import tempfile
import threading
import webbrowser
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from torch_hdrplus.cli import options
from torch_hdrplus.cli.console import progress, say
from torch_hdrplus.cli.exits import blaming_usage
from torch_hdrplus.cli.startup import load_torch, working_device
from torch_hdrplus.core.errors import UsageError
from torch_hdrplus.pipeline.choices import DEFAULT_PRESET


def view(
    inputs: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[INPUT]...",
            help="The files of one burst, or folders that hold one or many. Default: the demo's.",
            show_default=False,
        ),
    ] = None,
    port: Annotated[
        int | None,
        options.option("--port", "N", "Default: the first free one from 7860.", min=0, max=65535),
    ] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the page's address.")
    ] = False,
    preset: options.Preset = DEFAULT_PRESET,
    device: options.Device = "auto",
    one_burst: options.OneBurst = False,
    noise: options.Noise = None,
    pattern: options.BayerPattern = None,
    white_level: options.WhiteLevel = None,
    white_balance: options.WhiteBalance = None,
    black_level: options.BlackLevel = None,
    dark: options.Dark = None,
    no_repair: options.NoRepair = False,
) -> None:
    """Try the factors and the look on your own bursts, on a page in your browser."""
    reading = options.reading_options(
        None, noise, pattern, white_level, white_balance, dark, black_level, no_repair
    )
    if find_spec("gradio") is None:
        raise UsageError('view needs the [view] extra: pip install "gradio>=6.34,<7"')
    # Settings that were meant for other Gradio programs could share this one, or report on it.
    for name in [name for name in os.environ if name.startswith(("GRADIO_", "SPACE_"))]:
        del os.environ[name]
    os.environ.update(GRADIO_ANALYTICS_ENABLED="False", HF_HUB_DISABLE_TELEMETRY="1")

    load_torch()
    from torch_hdrplus.io.folders.bursts import Source, find_sources
    from torch_hdrplus.learning.synthesis.demo import write_demo_burst
    from torch_hdrplus.presets.format import shipped_presets
    from torch_hdrplus.viewer.shelf import Entry, Shelf

    def ready(address: str) -> None:
        say(f"The page is at {address}; Ctrl-C ends it")
        if not no_browser:
            # A browser of the terminal would not return.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    sources = find_sources(inputs, split=not one_burst, dark=dark)[0] if inputs else []
    flags = ["--one-burst"] * one_burst + options.reading_flags(reading)
    flags += [f"--device={device}"] * (device != "auto")
    # Closing the terminal must delete the uploads too.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
    scratch = tempfile.TemporaryDirectory(prefix="hdrplus-view-", ignore_cleanup_errors=True)
    with scratch as name, working_device(device) as chosen, ExitStack() as held:
        # Without it, Gradio would leave a folder of its own behind.
        os.environ["GRADIO_TEMP_DIR"] = str(Path(name, "uploads"))
        from torch_hdrplus.viewer.server import listen, make_app, serve

        listener = held.enter_context(listen(port))
        folder, entries = Path(name), [Entry(source) for source in sources]
        if not entries:
            with progress("taking the demo's burst"):
                write_demo_burst(folder / "demo")
            entries = [Entry(Source(Path("The demo"), folder / "demo", settled=True), "demo")]
        shelf = Shelf(entries, reading, flags, chosen, folder)
        with blaming_usage():
            app = make_app(shelf, list(dict.fromkeys([preset, *shipped_presets()])), folder)
        serve(app, listener, ready)
