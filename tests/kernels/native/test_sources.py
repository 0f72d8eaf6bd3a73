"""The C++ sources against the Python that calls them, and against the torch ops that they name."""

import importlib
import pkgutil
import re

import pytest

from torch_hdrplus.kernels import native
from torch_hdrplus.kernels.native import library, merging
from torch_hdrplus.kernels.native.finishing import Sources
from torch_hdrplus.merging.adaptive.coefficients import Coefficients

HEADERS = sorted(library.FOLDER.rglob("*.h"))
MODULES = [
    importlib.import_module(module.name)
    for module in pkgutil.iter_modules(native.__path__, f"{native.__name__}.")
]
# Each named tuple that these modules define is passed as a struct, but for one op's arguments.
GROUPS = [
    value
    for module in MODULES
    for value in vars(module).values()
    if hasattr(value, "_fields") and value.__module__ == module.__name__ and value is not Sources
]


def test_the_named_tuples_are_found():
    assert {"MergeJob", "MergeGradients", "Warp", "Suspects"} < {x.__name__ for x in GROUPS}


@pytest.mark.parametrize("group", GROUPS, ids=lambda group: group.__name__)
def test_a_named_tuple_has_the_fields_of_its_struct_in_their_order(group):
    code = re.sub(r"//.*|\[\d+\]", "", "".join(path.read_text("utf-8") for path in HEADERS))
    (body,) = re.findall(rf"struct {group.__name__} {{(.*?)}};", code, re.DOTALL)
    assert tuple(re.findall(r"(\w+)[,;]", body)) == group._fields


def test_the_adaptive_kernel_takes_the_coefficients_in_their_order():
    *shared, _ = Coefficients._fields
    assert merging.AdaptiveTables._fields[: len(shared)] == tuple(shared)


def test_every_kernel_names_torch_twins_that_exist():
    for path in HEADERS:
        twins = re.findall(r"// Twin: (\S+)", path.read_text("utf-8"))
        assert twins or path.parent.name == "common", path
        assert all((library.FOLDER.parents[1] / twin).is_file() for twin in twins), path
