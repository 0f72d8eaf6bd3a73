"""One way to say where randomness comes from."""

import numpy as np
import torch

Seed = int | torch.Generator | np.random.Generator | None


def as_rng(seed: Seed) -> np.random.Generator:
    """A NumPy generator. A torch generator is advanced; None draws from torch's global one."""
    if seed is None or isinstance(seed, torch.Generator):
        device = "cpu" if seed is None else seed.device
        seed = int(torch.randint(2**62, (), generator=seed, device=device))
    return np.random.default_rng(seed % 2**64 if isinstance(seed, int) else seed)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """A number between `low` and `high`, each octave as likely as the next."""
    return float(low * (high / low) ** rng.random())


def draw_seed(rng: np.random.Generator) -> int:
    """A seed for another generator."""
    return int(rng.integers(2**62))
