"""What the scripts share: their command line, their tables, and the folder of outside data."""

import argparse
import os
import sys
from pathlib import Path


def command_line(description: str | None) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def print_header(*titles: str) -> None:
    """Starts a Markdown table."""
    print_row(*titles)
    print("|---" * len(titles) + "|")


def print_row(*cells: object) -> None:
    """One row of a Markdown table. Floats get two decimals."""
    texts = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def optional_data(name: str) -> Path | None:
    """A folder of outside data, or None, with a note on how to get it."""
    root = os.environ.get("HDRPLUS_TEST_DATA")
    if root and Path(root, name).is_dir():
        return Path(root, name)
    print(f"$HDRPLUS_TEST_DATA/{name} is missing; docs/data.md says how to get it", file=sys.stderr)
    return None


def required_data(name: str) -> Path:
    """A folder of outside data. Without it, the script ends."""
    return optional_data(name) or sys.exit(1)
