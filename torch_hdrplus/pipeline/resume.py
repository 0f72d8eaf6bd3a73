"""The note in each result folder that lets a rerun skip what is finished and still current."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from torch_hdrplus.core.system.atomic import write_parts
from torch_hdrplus.pipeline.job import Job

_NAME = ".hdrplus.json"
_VERSION = 1


def describe_work(job: Job, fingerprint: str) -> dict[str, Any]:
    """The settings, and the state of every file that may bear on the result, sidecars included."""
    results = {path.resolve() for path in job.outputs.files}
    files = [path for path in job.source.files_and_sidecars if not path.name.startswith(".")]
    inputs = stamps(path for path in files if path.resolve() not in results)
    if stated := job.source.googles_reference:
        inputs |= stamps([stated])
    return {"version": _VERSION, "settings": fingerprint, "inputs": inputs}


def record(job: Job, work: dict[str, Any]) -> None:
    """Note that the results now in place came from `work`."""
    note = work | {"results": stamps(job.outputs.files)}
    write_parts(job.outputs.folder / _NAME, [json.dumps(note, indent=1).encode()])


def is_finished(job: Job, fingerprint: str) -> bool:
    """Whether untouched results of the same inputs and settings are in place."""
    try:
        note = json.loads((job.outputs.folder / _NAME).read_bytes())
        return note == describe_work(job, fingerprint) | {"results": stamps(job.outputs.files)}
    except (OSError, ValueError, RecursionError):
        return False


def stamps(paths: Iterable[Path]) -> dict[str, list[int]]:
    statuses = {path.name: path.stat() for path in sorted(paths)}
    return {name: [status.st_size, status.st_mtime_ns] for name, status in statuses.items()}
