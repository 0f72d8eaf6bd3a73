"""kornia takes a third of a second to import, so only the steps that use it wait for it."""

import importlib
import sys
from concurrent.futures import ThreadPoolExecutor

from torch_hdrplus.core.system.torch_private import compile_time_constant


@compile_time_constant
def load_kornia() -> None:
    """Call this before a late `import kornia`.

    kornia makes tensors as it loads. Under the caller's `torch.export` or `inference_mode` they
    would be unfit for any later use, so it loads in another thread, which has no such modes.
    """
    if "kornia" not in sys.modules:
        with ThreadPoolExecutor(1) as pool:
            pool.submit(importlib.import_module, "kornia").result()
