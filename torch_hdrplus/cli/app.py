"""The commands of `hdrplus`.

A command's module imports torch only inside its function, so that `--help` does not wait for it.
"""

from typing import Annotated

import typer

from torch_hdrplus.cli.commands.demo import demo
from torch_hdrplus.cli.commands.evaluate import evaluate
from torch_hdrplus.cli.commands.info import info
from torch_hdrplus.cli.commands.process import process
from torch_hdrplus.cli.commands.tune import tune
from torch_hdrplus.cli.commands.video import video
from torch_hdrplus.cli.commands.view import view
from torch_hdrplus.cli.console import say
from torch_hdrplus.cli.exits import guarded
from torch_hdrplus.core.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("demo")(guarded(demo))
app.command("process")(guarded(process))
app.command("video")(guarded(video))
app.command("view")(guarded(view))
app.command("info")(guarded(info))
app.command("tune")(guarded(tune))
app.command("eval")(guarded(evaluate))


def _show_version(asked: bool) -> None:
    if asked:
        say(f"torch-hdrplus {__version__}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Merge a handheld burst of noisy raw frames into one clean picture, with HDR+."""
