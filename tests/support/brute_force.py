"""The paper's equations as plain float64 loops, sharing no code with the package."""

import itertools

import numpy as np


def merge(frames, motion, noise, tau, s, slopes, reference, n):
    count, planes, height, width = frames.shape
    half = n // 2
    ramp = 0.5 - 0.5 * np.cos(2 * np.pi * (np.arange(n) + 0.5) / n)
    frequencies = np.fft.fftfreq(n, 1 / n)
    radius = np.hypot(frequencies[:, None], frequencies)
    knots = np.linspace(0, radius.max(), len(slopes) + 1)
    shaping = np.interp(radius, knots, np.append(0, np.cumsum(slopes) * knots[1]))
    grid = motion.shape[1:3]
    tau, s = (np.broadcast_to(factor, (planes, *grid)) for factor in (tau, s))
    noise = np.broadcast_to(noise, (planes, 2))
    k, margin = n * n / 16 * 2, 1000
    row_of = np.pad(np.arange(height), margin, "reflect")
    column_of = np.pad(np.arange(width), margin, "reflect")

    out = np.zeros((planes, height + 3 * n, width + 3 * n))
    for c, i, j in itertools.product(range(planes), range(grid[0]), range(grid[1])):
        rows = row_of[margin + (i - 1) * half + np.arange(n)]
        columns = column_of[margin + (j - 1) * half + np.arange(n)]
        own = frames[reference, c][np.ix_(rows, columns)]
        variance = noise[c, 0] * np.sqrt(np.mean(own**2)) + noise[c, 1]
        t0 = total = np.fft.fft2(own)
        for z in set(range(count)) - {reference}:
            dy, dx = motion[z, i, j].astype(int) + margin
            tz = np.fft.fft2(frames[z, c][np.ix_(row_of[rows + dy], column_of[columns + dx])])
            a = abs(t0 - tz) ** 2 / (abs(t0 - tz) ** 2 + k * tau[c, i, j] * variance)
            total = total + (1 - a) * tz + a * t0
        t = total / count
        t *= abs(t) ** 2 / (abs(t) ** 2 + k / 2 * s[c, i, j] * shaping * variance / count)
        tile = np.fft.ifft2(t).real * np.outer(ramp, ramp)
        out[c, i * half : i * half + n, j * half : j * half + n] += tile
    return out[:, half : half + height, half : half + width]


def shrink(image, factor):
    offsets = np.arange(3 * factor) - (3 * factor - 1) / 2
    kernel = np.exp(-(offsets[:, None] ** 2 + offsets**2) / (2 * (factor / 2) ** 2))
    padded = np.pad(image, factor, "edge")
    out = np.empty((image.shape[0] // factor, image.shape[1] // factor))
    for y, x in np.ndindex(out.shape):
        patch = padded[y * factor : (y + 3) * factor, x * factor : (x + 3) * factor]
        out[y, x] = (patch * kernel).sum() / kernel.sum()
    return out


def fit_minimum(window):
    """The weighted least-squares fit, solved as such."""
    y, x = np.mgrid[-1:2, -1:2].reshape(2, 9)
    root = np.sqrt(np.outer([1, 2, 1], [1, 2, 1])).ravel()
    design = np.stack([y * y / 2, x * x / 2, x * y, y, x, np.ones(9)], 1)
    ayy, axx, axy, by, bx, _ = np.linalg.lstsq(design * root[:, None], window.ravel() * root, None)[
        0
    ]
    ayy, axx = max(ayy, 0), max(axx, 0)
    axy = axy if ayy * axx >= axy**2 else 0
    if ayy * axx - axy**2 <= 0:
        return np.zeros(2)
    mu = -np.linalg.solve([[ayy, axy], [axy, axx]], [by, bx])
    return mu if np.hypot(*mu) <= 1 else np.zeros(2)


def align_pair(reference, alternate, factors, tiles, radii, norms):
    pyramid = [(reference.mean(0), alternate.mean(0))]
    for factor in factors[1:]:
        pyramid.append(tuple(shrink(image, factor) for image in pyramid[-1]))
    coarse = None
    for level in reversed(range(len(factors))):
        (own, other), n, r = pyramid[level], tiles[level], radii[level]
        grid = [-(-side // (n // 2)) + 1 for side in own.shape]
        padded = np.pad(other, 200, "edge")
        motion = np.zeros((*grid, 2))
        for i, j in np.ndindex(*grid):
            top, left = np.clip((np.array([i, j]) - 1) * n // 2, 0, np.array(own.shape) - n)
            tile, search = own[top : top + n, left : left + n], padded[top:, left:]
            guess = np.zeros(2, int)
            if coarse is not None:
                place = np.array([i, j]) * n / (tiles[level + 1] * factors[level + 1])
                nearest = np.floor(place + 0.5).astype(int)
                second = np.where(nearest > place, nearest - 1, nearest + 1)
                (y0, x0), (y1, x1) = np.minimum([nearest, second], np.array(coarse.shape[:2]) - 1)
                guesses = np.rint(coarse[[y0, y1, y0], [x0, x0, x1]] * factors[level + 1])
                guess = guesses[np.argmin([_distance(tile, search, g, 1) for g in guesses])]
            offsets = np.mgrid[-r : r + 1, -r : r + 1].reshape(2, -1).T
            d = np.array([_distance(tile, search, guess + o, norms[level]) for o in offsets])
            y, x = offsets[d.argmin()] + r
            motion[i, j] = guess + offsets[d.argmin()]
            if level > 0 and 0 < y < 2 * r and 0 < x < 2 * r:
                motion[i, j] += fit_minimum(d.reshape(2 * r + 1, -1)[y - 1 : y + 2, x - 1 : x + 2])
        coarse = motion
    return coarse


def _distance(tile, search, motion, power):
    y, x = (int(v) + 200 for v in motion)
    return (abs(tile - search[y : y + len(tile), x : x + len(tile)]) ** power).sum()
