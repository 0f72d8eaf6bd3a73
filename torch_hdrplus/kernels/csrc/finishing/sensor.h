// The stages before demosaicking.
// Twin: finishing/stages/black_level.py
// Twin: finishing/stages/hot_pixels.py
// Twin: finishing/stages/lens_shading.py
// Twin: finishing/stages/white_balance.py
#pragma once

#include "../common/mirror.h"
#include "job.h"

namespace finishing {

// The pixel that stands in for one beyond the border of planes with `count` rows or columns.
inline Index mirrored(Index pixel, Index count) {
  const Index repeat = 2 * (2 * count - 1), wrapped = pixel - floor_divide(pixel, repeat) * repeat;
  return std::min(wrapped, repeat - wrapped);
}

// The mosaic of `periods`, less the black offset.
inline Plane read_mosaic(const Job& job, Box periods) {
  Plane mosaic(periods.in_pixels(2));
  const Index height = job.planes.box.rows, width = job.planes.box.columns;
  const Index first = std::max<Index>(periods.left, 0), end = std::min(periods.right(), width);
  const float black = job.black, scale = 1 / (1 - black);
  for (Index y = mosaic.box.top; y < mosaic.box.bottom(); ++y) {
    const Index row = mirrored(y, height), pair = 2 * ((row % 2) ^ job.red_row);
    const Grid even = job.planes.channel(pair + job.red_column),
               odd = job.planes.channel(pair + 1 - job.red_column);
    each({row / 2, first, 1, end - first}, [&](Index from, Index x) {
      mosaic(y, 2 * x) = (even(from, x) - black) * scale;
      mosaic(y, 2 * x + 1) = (odd(from, x) - black) * scale;
    });
    for (const auto& [from, to] :
         {std::pair(mosaic.box.left, 2 * first), std::pair(2 * end, mosaic.box.right())}) {
      for (Index x = from; x < to; ++x) {
        const Index column = mirrored(x, width);
        mosaic(y, x) = ((column % 2 ? odd : even)(row / 2, column / 2) - black) * scale;
      }
    }
  }
  return mosaic;
}

// In place. The three outermost pixels stay as they are.
inline void remove_hot_pixels(const Job& job, Plane& mosaic) {
  const Plane jumps = make(mosaic.box.grown(-2), [&](Index y, Index x) {
    const float up = mosaic(y - 2, x), down = mosaic(y + 2, x), left = mosaic(y, x - 2),
                right = mosaic(y, x + 2);
    const float first = lesser(greater(up, down), greater(left, right));
    const float second = greater(lesser(up, down), lesser(left, right));
    return mosaic(y, x) -
           lesser(greater(mosaic(y, x), lesser(first, second)), greater(first, second));
  });
  const float shot = job.shot, read = job.read + 1e-12f, threshold = job.hot_threshold,
              per_spread = 1 / job.hot_spread;
  each(jumps.box.grown(-1), [&](Index y, Index x) {
    const float jump = jumps(y, x), size = std::fabs(jump), sign = jump > 0 ? 1.f : -1.f;
    const float level = relu(mosaic(y, x) - jump), sigma = std::sqrt(level * shot + read);
    const float around = sum_3x3([&](Index v, Index u) { return relu(sign * jumps(v, u)); }, y, x);
    const float glow = relu(around - size - 6 * sigma);
    const float bar = sigma * threshold + level * (jump > 0 ? 0.25f : 0.6f) + glow * per_spread;
    mosaic(y, x) -= unit((size / bar - 0.8f) * 2.5f) * jump;
  });
}

// The shading gains of one plane, at the places in that plane that `row_at` and `column_at` give.
template <class RowAt, class ColumnAt>
inline Plane shading_gains(const Job& job, Index plane, Box box, RowAt row_at, ColumnAt column_at) {
  if (!job.shading.values) return make(box, [](Index, Index) { return 1.f; });
  const double down = (job.shading.box.rows - 1.0) / std::max<Index>(job.planes.box.rows - 1, 1);
  const double across =
      (job.shading.box.columns - 1.0) / std::max<Index>(job.planes.box.columns - 1, 1);
  return resample(
      job.shading.channel(plane), box, [&](Index y) { return row_at(y) * down; },
      [&](Index x) { return column_at(x) * across; });
}

// The four planes in `periods`: cleaned, balanced, and as the square roots that are demosaicked.
inline std::vector<Plane> balanced_roots(const Job& job, Box periods) {
  Plane mosaic = read_mosaic(job, periods.grown(2));
  if (job.hot_pixels) remove_hot_pixels(job, mosaic);
  const float ceiling = job.highlights ? 1 : INFINITY, floor = job.floor;
  std::vector<Plane> roots;
  for (Index plane = 0; plane < 4; ++plane) {
    const Index dy = job.row_of(plane), dx = job.column_of(plane);
    const Plane shading = shading_gains(
        job, plane, periods, [&](Index y) { return mirrored(2 * y + dy, job.planes.box.rows) / 2; },
        [&](Index x) { return mirrored(2 * x + dx, job.planes.box.columns) / 2; });
    const float gain = job.gains[plane];
    roots.push_back(make(periods, [&](Index y, Index x) {
      return mosaic(2 * y + dy, 2 * x + dx) * (shading(y, x) * gain);
    }));
  }
  const float leeway = job.compress ? 1 : 0;
  const Plane ceilings = make(periods, [&](Index y, Index x) {
    return ceiling + leeway * (1 - unit(greater(roots[1](y, x), roots[2](y, x))));
  });
  for (Plane& root : roots)
    each(periods, [&](Index y, Index x) {
      root(y, x) = std::sqrt(greater(lesser(root(y, x), ceilings(y, x)) + floor, 1e-8f));
    });
  return roots;
}

// Full-colour planes in `box`: less the black offset, and balanced.
inline Colours balanced_colours(const Job& job, Box box) {
  Colours image(box);
  const Index height = job.planes.box.rows, width = job.planes.box.columns;
  const Index first = std::max<Index>(box.left, 0), end = std::min(box.right(), width);
  const float black = job.black;
  Index plane = 0;
  for (const Plane* channel : {&image.red, &image.green, &image.blue}) {
    const Plane shading = shading_gains(
        job, plane, box, [&](Index y) { return mirror(y, height); },
        [&](Index x) { return mirror(x, width); });
    const Grid source = job.planes.channel(plane);
    const float gain = job.gains[plane++] / (1 - black);
    for (Index y = box.top; y < box.bottom(); ++y) {
      const auto put = [&](Index row, Index column, Index x) {
        (*channel)(y, x) = (source(row, column) - black) * (shading(y, x) * gain);
      };
      const Index row = mirror(y, height);
      each({row, first, 1, end - first}, [&](Index, Index x) { put(row, x, x); });
      for (const auto& [from, to] : {std::pair(box.left, first), std::pair(end, box.right())}) {
        for (Index x = from; x < to; ++x) put(row, mirror(x, width), x);
      }
    }
  }
  const float ceiling = job.highlights ? 1 : INFINITY, leeway = job.compress ? 1 : 0;
  each(box, [&](Index y, Index x) {
    const float most = ceiling + leeway * (1 - unit(image.green(y, x)));
    image.red(y, x) = lesser(image.red(y, x), most);
    image.green(y, x) = lesser(image.green(y, x), most);
    image.blue(y, x) = lesser(image.blue(y, x), most);
  });
  return image;
}

}  // namespace finishing
