"""`process --steady`: one gain and one white balance for all bursts of a run."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import torch

from torch_hdrplus.core.burst import Metadata
from torch_hdrplus.core.errors import HDRPlusError, HDRPlusWarning, UsageError, warn
from torch_hdrplus.finishing.overview import Overview, make_overview
from torch_hdrplus.finishing.steady import steady_exposure
from torch_hdrplus.io.colour_source import rebalanced
from torch_hdrplus.io.folders.bursts import Source
from torch_hdrplus.io.metadata.origin import origin_of
from torch_hdrplus.pipeline.processor import Processor

_MOST_SAMPLES = 12


@torch.inference_mode()
def steadied(processor: Processor, sources: Sequence[Source]) -> Processor:
    """A processor that treats all bursts alike, as suits a sample of them."""
    places = np.linspace(0, len(sources) - 1, min(len(sources), _MOST_SAMPLES)).round()
    chosen = [sources[int(place)] for place in places]
    if not (samples := _samples(processor, chosen)):
        return processor
    kinds = {(metadata.developed, metadata.colours) for _, metadata in samples}
    if len(kinds) > 1:
        raise UsageError("--steady needs bursts of one kind, such as those of one camera")

    origins = [origin_of(metadata) for _, metadata in samples]
    if all(origin.bare for origin in origins) and len({(x.black, x.white) for x in origins}) > 1:
        black, white = min(x.black for x in origins), max(x.white for x in origins)
        warn(f"the levels {black:g} and {white:g} were guessed for all bursts")
        levels = {"black_level": black, "white_level": white}
        processor = replace(processor, reading=processor.reading | levels)
        samples = _samples(processor, chosen)
    if not samples[0][1].developed:
        gains = np.median([np.array(metadata.white_balance) for _, metadata in samples], 0)
        balance = {"white_balance": tuple(gains.tolist())}
        processor = replace(processor, reading=processor.reading | balance)
        samples = [(overview, rebalanced(metadata, gains)) for overview, metadata in samples]
    return replace(processor, steady=steady_exposure(processor.finisher, samples))


def _samples(processor: Processor, sources: list[Source]) -> list[tuple[Overview, Metadata]]:
    """Of each burst's reference. Faults and warnings are reported when the burst's turn comes."""
    samples = []
    for source in sources:
        with suppress(HDRPlusError), warnings.catch_warnings():
            warnings.simplefilter("ignore", HDRPlusWarning)
            burst = processor.read(source)
            overview = make_overview(burst.frames[burst.reference], burst.metadata)
            samples.append((overview, burst.metadata))
    return samples
