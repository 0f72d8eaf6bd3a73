"""The steps of docs/adaptive.md as plain float64 loops, sharing no code with the package.

The planes' offsets in the mosaic are told, not measured.
"""

from functools import partial
from itertools import product

import numpy as np

HADAMARD = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]]) / 2


def merge(frames, motion, noise, tau, s, numbers, offsets, reference, n):
    """Returns the planes, and each frame's mean share of each tile."""
    count, planes, height, width = frames.shape
    half = n // 2
    correction = np.exp(
        numbers["calibration"]
        * _log_noise_ratio(frames, motion, noise, numbers, offsets, reference, n)
    )
    noise = correction * np.array(noise)
    sums = np.zeros((planes + 1, height + 3 * n, width + 3 * n))
    shares = np.zeros(motion.shape[:3])
    plain, lefts = np.zeros_like(sums[:-1]), np.zeros_like(sums[[0, 0]])
    for i, j in np.ndindex(motion.shape[1:3]):
        tiles, fractions = _cut(frames, motion, reference, i, j, n)
        factors = tau[i, j], s[i, j]
        tile, weight, left, shares[:, i, j] = _merge_tile(
            tiles, fractions, noise, *factors, numbers, offsets, reference
        )
        place = np.s_[i * half : i * half + n, j * half : j * half + n]
        sums[(slice(-1), *place)] += weight * _window(n) * tile
        sums[(-1, *place)] += weight * _window(n) ** 2
        excess = max(left - 1 / count, 0) * (1 - np.exp(-tau[i, j] / 15))
        lefts[(slice(None), *place)] += np.multiply.outer([left, excess], weight * _window(n) ** 2)
        middle = np.s_[:, n // 4 : n // 4 + half, n // 4 : n // 4 + half]
        plain[(slice(None), *place)][middle] = np.mean(tiles, 0)[middle]
    sums, plain, lefts = (
        x[:, half : half + height, half : half + width] for x in (sums, plain, lefts)
    )
    merged = sums[:-1] / sums[-1]
    if "shadows" in numbers:
        merged = _clean_shadows(merged, plain, *lefts / sums[-1], noise, *numbers["shadows"])
    return merged, shares


def _cut(frames, motion, reference, i, j, n):
    margin = 200
    row_of, column_of = (np.pad(np.arange(side), margin, "reflect") for side in frames.shape[2:])
    rows = row_of[margin + (i - 1) * (n // 2) + np.arange(n)]
    columns = column_of[margin + (j - 1) * (n // 2) + np.arange(n)]
    moves = motion[:, i, j] * (np.arange(len(frames)) != reference)[:, None]
    whole = np.rint(moves).astype(int)
    tiles = [
        frame[:, row_of[margin + rows + dy]][:, :, column_of[margin + columns + dx]]
        for frame, (dy, dx) in zip(frames, whole, strict=True)
    ]
    return tiles, moves - whole


def _log_noise_ratio(frames, motion, noise, numbers, offsets, reference, n):
    """For up to eight frames, which are sampled at 12 x 12 places or fewer."""
    places, pairs = [], []
    for tiles in motion.shape[1:3]:
        border = min(2, (tiles - 1) // 2)
        places.append(range(border, tiles - border, max(-(-(tiles - 2 * border) // 12), 2)))
    for i, j in product(*places):
        tiles, fractions = _cut(frames, motion, reference, i, j, n)
        spectra, *_ = _spectra(tiles, fractions, noise, offsets, reference, lambda k: (0, 0))
        own = spectra.pop(reference)
        for other in spectra:
            detail = np.array([_nearby(abs(each) ** 2 / 2) for each in own + other])
            pairs.append((abs(own - other) ** 2 / 2, detail))
    if not pairs:
        return 0
    overall = _commonest([_tile_ratio(*pair, 1) for pair in pairs])
    ratio = overall.clip(np.log(1 / 4), np.log(2))
    if "coarse_noise" not in numbers or frames.shape[1] == 4:
        return ratio
    radii = np.hypot(_frequencies(n)[:, None], np.arange(n // 2 + 1))
    band = (radii > 0) & (radii <= 0.2 * n)
    halved = [_tile_ratio(power[0], detail[0] / 2, band / band.mean()) for power, detail in pairs]
    coarse = _commonest(np.array(halved) - (np.log(2), 0)) + np.log(2)
    wanted = (coarse + np.log(2)).clip(np.log(1 / 4), np.log(8))
    correlated = (2 * (coarse - overall) - 1).clip(0, 1)
    return ratio + numbers["coarse_noise"] * correlated * (wanted - ratio)


def _tile_ratio(power, detail, band):
    """For each component, the log of the power in its empty bins and the weight of that."""
    empty = band / (1 + (detail / 4).clip(max=1e4) ** 2) ** 2
    share = empty.mean((-2, -1))
    return np.stack([np.log((empty * power).mean((-2, -1)) / share + 1e-6), share**2], -1)


def _commonest(pairs):
    samples, weights = np.reshape(pairs, (-1, 2)).T
    mode = 0
    for width, penalty in (0.8, 4), (0.5, 4), (0.3, 4), (0.25, 0):
        near = weights * np.exp(-(((samples - mode) / width) ** 2) / 2 - penalty * samples.clip(0))
        mode = near @ samples / (near.sum() + 0.02)
    return mode


def _clean_shadows(merged, plain, left, excess, noise, bias, slope):
    expected = left * (noise[0] * plain.mean(0).clip(0) + noise[1])
    ratio, result = ((plain - merged) ** 2).mean(0) / expected, merged.copy()
    for y, x in np.ndindex(ratio.shape):
        around = ratio[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2].clip(max=3).sum()
        local = (around - min(ratio[y, x], 3) + ratio[y, x]) / 9
        gain = _sigmoid(bias - slope * np.log(local.clip(1e-3, 1e3))) * excess[y, x] / left[y, x]
        result[:, y, x] += gain * (plain - merged)[:, y, x]
    return result


def _lost_points(detail, keep, v, s, of_noise, of_texture):
    n = len(detail)
    frequencies = np.hypot(_frequencies(n)[:, None], np.arange(n // 2 + 1)) / n
    seen = np.fft.irfft2(detail * np.exp(-2 * (np.pi * 0.7 * frequencies) ** 2))
    threshold = np.exp(of_noise) * s / 0.1 * v.mean() / n**2 + np.exp(of_texture) * np.mean(seen**2)
    z = seen**2 / (threshold * (_window(n) ** 2 + 0.05))
    return np.fft.rfft2(np.fft.irfft2(detail * (1 - keep)) * z**2 / (1 + z**2))


def _spectra(tiles, fractions, noise, offsets, reference, aliased):
    planes, n, _ = tiles[0].shape
    window = _window(n)
    mean = (tiles[reference] * window**2).sum((1, 2)) / (window**2).sum()
    deviation = np.sqrt(noise[0] * mean.clip(0) + noise[1])
    basis = _colour_basis(mean.clip(0) / deviation)
    gain_of_noise = np.sqrt((window**2).sum())

    spectra = []
    for tile, fraction in zip(tiles, fractions, strict=True):
        whitened = [
            np.fft.rfft2((tile[c] - mean[c]) * _window(n, fraction))
            * _ramp(n, -offsets[c])
            / (deviation[c] * gain_of_noise)
            for c in range(planes)
        ]
        ramps = [_ramp(n, fraction, aliased(k)) for k in range(planes)]
        spectra.append(np.tensordot(basis, whitened, 1) * ramps)
    return spectra, mean, deviation, basis


def _merge_tile(tiles, fractions, noise, tau, s, numbers, offsets, reference):
    count, (planes, n, _) = len(tiles), tiles[0].shape
    window, is_mosaic = _window(n), offsets.any()
    gain_of_noise = np.sqrt((window**2).sum())
    aliased = partial(_alias_shares, n, is_mosaic=is_mosaic, numbers=numbers)
    spectra, mean, deviation, basis = _spectra(tiles, fractions, noise, offsets, reference, aliased)

    trust = np.ones((count, n, n // 2 + 1))
    for z in set(range(count)) - {reference}:
        m = 1 + (abs(spectra[z] - spectra[reference]) ** 2).mean(0) / 2
        odds = (
            numbers["trust_bias"] + np.log(tau / 75) + numbers["trust_frames"] * np.log(count / 8)
        )
        odds = odds + numbers["trust_planes"] * (4 / planes - 1) / 3
        odds = odds - numbers["trust_tile"] * np.log(m.mean())
        trust[z] = _sigmoid(odds - numbers["trust_near"] * np.log(_nearby(m)))
    merged = sum(t * spectrum for t, spectrum in zip(trust, spectra, strict=True)) / trust.sum(0)
    v = (trust**2).sum(0) / trust.sum(0) ** 2

    flat, left = np.fft.rfft2(window) / window.sum(), []
    for k in range(planes):
        kind = (0, 1, 1, 2)[k] if is_mosaic else 3 + (k > 0)
        level = merged[k, 0, 0].real * flat
        p = 1 + abs(merged[k] - level) ** 2 / v
        odds = numbers["keep_bias"][kind] - np.log(s / 0.1) + numbers["keep_own"][kind] * np.log(p)
        odds += numbers["keep_near"][kind] * np.log(_nearby(p))
        keep = _sigmoid(odds + numbers["keep_tile"][kind] * np.log(p.mean()))
        if k == 0:
            keep += numbers["grain"] * (1 - keep)
        detail = merged[k] - level
        merged[k] = level + keep * detail
        if k == 0 and "points" in numbers:
            merged[k] += _lost_points(detail, keep, v, s, *numbers["points"])
        left.append(keep**2 * v)

    tile = [
        np.fft.irfft2(spectrum * deviation[c] * gain_of_noise * _ramp(n, offsets[c]))
        + mean[c] * window
        for c, spectrum in enumerate(np.tensordot(basis.T, merged, 1))
    ]
    of_noise, of_left = numbers["blend"]
    left = np.mean(left) + 1e-4
    weight = np.mean(deviation**2) ** -of_noise * left**-of_left
    shares = trust / trust.sum(0)
    return (
        np.array(tile),
        weight,
        left,
        np.concatenate([shares, shares[..., 1:-1]], -1).mean((1, 2)),
    )


def _window(n, offset=(0, 0)):
    return np.outer(*(np.sin(np.pi * (np.arange(n) + 0.5 - shift) / n) for shift in offset))


def _frequencies(n):
    return np.array([k if k <= n // 2 else k - n for k in range(n)])


def _ramp(n, offset, aliased=(0, 0)):
    own = _frequencies(n)
    down, across = (
        (1 - share) * np.exp(2j * np.pi * own * shift / n)
        + share * np.exp(2j * np.pi * (own - n * np.sign(own)) * shift / n)
        for shift, share in zip(offset, aliased, strict=True)
    )
    return np.outer(down, across[: n // 2 + 1])


def _alias_shares(n, component, is_mosaic, numbers):
    side, diagonal, plain = (
        _sigmoid(bias + slope * abs(_frequencies(n)) / (n / 2))
        for bias, slope in zip(numbers["alias_bias"], numbers["alias_slope"], strict=True)
    )
    if not is_mosaic:
        return plain, plain
    return [(0, 0), (0, side), (side, 0), (diagonal, diagonal)][component]


def _colour_basis(colour):
    planes = len(colour)
    grey = HADAMARD
    if planes != 4:
        grey = np.cos(np.pi * np.outer(np.arange(planes), np.arange(planes) + 0.5) / planes)
        grey /= np.linalg.norm(grey, axis=1, keepdims=True)
    normal = (colour + 0.1) / np.linalg.norm(colour + 0.1) + grey[0]
    return grey @ (np.eye(planes) - 2 * np.outer(normal, normal) / (normal @ normal))


def _nearby(powers):
    padded = np.pad(np.pad(powers, ((1, 1), (0, 0)), "wrap"), ((0, 0), (1, 1)), "edge")
    return np.lib.stride_tricks.sliding_window_view(padded, (3, 3)).mean((2, 3))


def _sigmoid(odds):
    return 1 / (1 + np.exp(-odds))
