"""Keeps pickles of earlier releases loadable, such as those of `torch.save(model)`.

A pickle names each class by its module. When a class that can be stored moves, its old module gets
a row here, and importing that module then gives the new one's names.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "burst": "core.burst",
    "errors": "core.errors",
    "positive": "core.positive",
    "finishing.survey": "finishing.overview",
    "sensor.noise_estimation": "sensor.noise.estimation",
    # What `Metadata.tags` holds.
    "io.exif": "io.metadata.exif",
    "io.frame": "io.metadata.origin",
    "io.opcodes": "io.metadata.opcodes",
    "io.tags": "io.metadata.tags",
    "io.tiff": "io.metadata.tiff",
    # What `tune` returns.
    "learning.run": "learning.training.run",
    "learning.tuning": "learning.training.tuning",
}
_PREFIX = "torch_hdrplus."


class _Forwarder:
    """A finder and loader for `sys.meta_path`. Coming last, it is asked only for missing names."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        moved = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in _MOVED
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        home = import_module(_PREFIX + _MOVED[module.__name__.removeprefix(_PREFIX)])
        vars(module).update({k: v for k, v in vars(home).items() if isinstance(v, type)})


def forward_moved_modules() -> None:
    """Make the old modules importable."""
    sys.meta_path.append(_Forwarder())
