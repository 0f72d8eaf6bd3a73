"""Arrays in the layout of the KPN and BPN benchmarks."""

import numpy as np


def arrays(count=3, colour=False, size=(28, 32), frames=8):
    rng, planes = np.random.default_rng(0), (3,) * colour
    truth = rng.uniform(0.1, 0.4, (count, *size, *planes)).astype(np.float32)
    noise = rng.normal(0, 0.02, (count, *size, frames, *planes)).astype(np.float32)
    return {
        "noisy": np.expand_dims(truth, 3) + noise,
        "truth": truth,
        "white_level": rng.uniform(0.3, 1, count),
        "sig_read": np.full(count, 10**-1.8),
        "sqrt_sig_shot" if colour else "sig_shot": np.full(count, 10**-1.1),
    }
