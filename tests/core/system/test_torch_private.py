"""If one of these fails, torch has changed a private part: mend core/system/torch_private.py."""

import re
from pathlib import Path

import numpy as np
import torch

from torch_hdrplus.core.system import torch_private


def test_torch_still_tells_when_a_transform_is_running():
    seen = []
    torch.func.vmap(lambda x: seen.append(torch_private.under_torch_func()) or x)(torch.ones(1))
    assert seen == [True] and not torch_private.under_torch_func()


def test_torch_still_marks_a_constant_function_as_we_do():
    theirs = torch.compiler.assume_constant_result(lambda: 1)
    assert vars(torch_private.compile_time_table(lambda: 1)) == vars(theirs)


def test_autograd_can_still_be_restored_below_the_dispatcher():
    leaf = torch.ones(1, requires_grad=True)
    with torch._C._AutoDispatchBelowADInplaceOrView():
        assert not (2 * leaf).requires_grad
        with torch_private.autograd_restored():
            assert (2 * leaf).requires_grad


def test_the_compiler_takes_a_table_as_a_constant():
    table = torch_private.compile_time_table(lambda size: np.linalg.pinv(2 * np.eye(size)))
    doubled = torch.compile(lambda x: x @ torch.tensor(table(2)), fullgraph=True, backend="eager")
    assert doubled(torch.ones(2)).tolist() == [0.5, 0.5]


def test_no_other_module_uses_a_private_part_of_torch():
    home = Path(torch_private.__file__)
    private = re.compile(r"\btorch(\.\w+)*\._[a-zA-Z]|_dynamo")
    sources = home.parents[2].rglob("*.py")
    assert [path for path in sources if private.search(path.read_text("utf-8"))] == [home]
