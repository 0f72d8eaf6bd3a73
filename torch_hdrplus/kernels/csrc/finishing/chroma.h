// Two passes of a sparse bilateral kernel, on cells of 4x4 pixels of the sensor.
// Twin: finishing/stages/chroma_denoise.py
#pragma once

#include "demosaic.h"

namespace finishing {

constexpr Index CELL = 4;

inline Plane cell_means(const Plane& plane, Box cells, Index scale) {
  const Index side = CELL * scale;
  const Plane rows = make({cells.top, side * cells.left, cells.rows, side * cells.columns},
                          [](Index, Index) { return 0.f; });
  Plane means = make(cells, [](Index, Index) { return 0.f; });
  for (Index first = 0; first < side; first += CELL) {
    each(rows.box, [&](Index y, Index x) {
      const Index top = side * y + first;
      rows(y, x) += plane(top, x) + plane(top + 1, x) + plane(top + 2, x) + plane(top + 3, x);
    });
  }
  const float share = 1.f / (side * side);
  for (Index first = 0; first < side; first += CELL) {
    each(cells, [&](Index y, Index x) {
      const float* four = &rows(y, side * x + first);
      means(y, x) += share * (four[0] + four[1] + four[2] + four[3]);
    });
  }
  return means;
}

// The noise variance of one pixel of each cell, times the square of the stage's strength.
inline Plane cell_variance(const Job& job, const Plane& luma) {
  const Plane gain = make(luma.box, [](Index, Index) { return 0.f; });
  const Index side = job.plane_count == 4 ? CELL / 2 : CELL * job.scale;
  const auto centre = [&](Index cell) { return side * (cell + 0.5) - 0.5; };
  for (Index plane = 0; plane < job.plane_count; ++plane) {
    const Plane shading = shading_gains(job, plane, luma.box, centre, centre);
    const float share = job.gains[plane] / job.plane_count;
    each(luma.box, [&](Index y, Index x) { gain(y, x) += share * shading(y, x); });
  }
  const float shot = square(job.chroma_strength) * job.shot,
              read = square(job.chroma_strength) * job.read;
  return make(luma.box, [&](Index y, Index x) {
    return gain(y, x) * (relu(luma(y, x)) * shot + gain(y, x) * read) + 1e-12f;
  });
}

// `features` are the three colours less the luma, and half the luma.
inline std::vector<Plane> bilateral(const std::vector<Plane>& features, const Plane& variance,
                                    Index step, float tolerance) {
  const Box box = features[0].box.grown(-step);
  const Plane total = make(box, [](Index, Index) { return 0.f; });
  std::vector<Plane> sums;
  for (Index i = 0; i < 4; ++i) sums.push_back(make(box, [](Index, Index) { return 0.f; }));
  for (Index dy = -step; dy <= step; dy += step) {
    for (Index dx = -step; dx <= step; dx += step) {
      each(box, [&](Index y, Index x) {
        const auto difference = [&](Index i) {
          return features[i](y + dy, x + dx) - features[i](y, x);
        };
        const float a = difference(0), b = difference(1), c = difference(2), d = difference(3);
        const float weight =
            relu(1 - (a * a + b * b + c * c + d * d) / (square(tolerance) * variance(y, x)));
        sums[0](y, x) += weight * a;
        sums[1](y, x) += weight * b;
        sums[2](y, x) += weight * c;
        sums[3](y, x) += weight * d;
        total(y, x) += weight;
      });
    }
  }
  for (Index i = 0; i < 4; ++i)
    each(box, [&](Index y, Index x) {
      sums[i](y, x) = features[i](y, x) + sums[i](y, x) / total(y, x);
    });
  return sums;
}

// Demosaicked colours that are denoised in `box`.
inline Colours denoised(const Job& job, Box box) {
  if (!job.chroma_denoise) return demosaic(job, box);
  const Index scale = job.scale, side = CELL * scale;
  const float outer = job.outer_share(), middle = 1 - 2 * outer, to_green = outer / middle;
  const Box cells = box.in_units(side).grown(1 + 3 + 1);
  Colours image = demosaic(job, cells.in_pixels(side));

  std::vector<Plane> features;
  for (const Plane* channel : {&image.red, &image.green, &image.blue})
    features.push_back(cell_means(*channel, cells, scale));
  const Plane luma = make(cells, [&](Index y, Index x) {
    return outer * (features[0](y, x) + features[2](y, x)) + middle * features[1](y, x);
  });
  for (const Plane& feature : features)
    each(cells, [&](Index y, Index x) { feature(y, x) -= luma(y, x); });
  features.push_back(make(cells, [&](Index y, Index x) { return 0.5f * luma(y, x); }));
  const Plane variance = cell_variance(job, luma);
  features = bilateral(bilateral(features, variance, 1, 2), variance, 3, 1);
  // Colour as faint as the blotches that are left fades to grey. Green's is not needed again.
  each(features[0].box, [&](Index y, Index x) {
    const float energy =
        square(features[0](y, x)) + square(features[1](y, x)) + square(features[2](y, x));
    const float kept = energy / (energy + square(0.12f) * variance(y, x));
    features[0](y, x) *= kept;
    features[2](y, x) *= kept;
  });

  const Box around = box.grown(scale);
  const auto enlarged = [&](const Plane& small) {
    const auto at = [&](Index pixel) { return in_cells(pixel, side); };
    return resample(small, around, at, at);
  };
  const Plane pedestal =
      make(features[0].box, [&](Index y, Index x) { return std::sqrt(variance(y, x)); });
  const auto hue_of = [&](const Plane& chroma) {
    return enlarged(make(chroma.box, [&](Index y, Index x) {
      return chroma(y, x) / (2 * relu(features[3](y, x)) + pedestal(y, x));
    }));
  };
  // The hues are overwritten by the residues. Green's follows from theirs, since the luma is kept.
  const Plane red = hue_of(features[0]), blue = hue_of(features[2]), sigma = enlarged(pedestal);
  const Plane energy = make(around, [&](Index y, Index x) {
    const float level = outer * (image.red(y, x) + image.blue(y, x)) + middle * image.green(y, x);
    const float r = image.red(y, x) - level - red(y, x) * (level + sigma(y, x)),
                b = image.blue(y, x) - level - blue(y, x) * (level + sigma(y, x));
    red(y, x) = r;
    blue(y, x) = b;
    return r * r + square((r + b) * to_green) + b * b;
  });
  each(box, [&](Index y, Index x) {
    const float removed = 1 / (square(sum_3x3(energy, y, x, scale) / square(12 * sigma(y, x))) + 1);
    const float r = removed * red(y, x), b = removed * blue(y, x);
    image.red(y, x) -= r;
    image.green(y, x) += (r + b) * to_green;
    image.blue(y, x) -= b;
  });
  return image;
}

}  // namespace finishing
