// Demosaicking of Bayer patterns.
// Twin: finishing/stages/demosaic.py
#pragma once

#include "sensor.h"

namespace finishing {

// Filters reach this far in the planes, and are stored as (result, site, plane, row, column).
constexpr Index FILTER_REACH = 2, FILTER_SIDE = 2 * FILTER_REACH + 1;
constexpr Index FILTER_SIZE = 4 * FILTER_SIDE * FILTER_SIDE;

// One result of the filters, at each of the four sites.
inline std::vector<Plane> convolve(const std::vector<Plane>& planes, const float* filters,
                                   Index result) {
  const Box box = planes[0].box.grown(-FILTER_REACH);
  std::vector<Plane> sites;
  for (Index site = 0; site < 4; ++site) {
    const float* filter = filters + (4 * result + site) * FILTER_SIZE;
    std::vector<std::pair<const float*, float>> taps;
    for (const Plane& plane : planes) {
      for (Index dy = -FILTER_REACH; dy <= FILTER_REACH; ++dy) {
        for (Index dx = -FILTER_REACH; dx <= FILTER_REACH; ++dx, ++filter) {
          if (std::fabs(*filter) > 1e-9f)
            taps.emplace_back(&plane(box.top + dy, box.left + dx), *filter);
        }
      }
    }
    const Plane& sums = sites.emplace_back(box);
    for (Index y = box.top; y < box.bottom(); ++y) {
      // A run of sums stays in registers while the taps go by.
      for (Index x = box.left; x < box.right(); x += 4 * LANES) {
        const Index offset = &planes[0](y, x) - &planes[0](box.top, box.left);
        Vec run[4] = {};
        for (const auto& [first, weight] : taps) {
          UNROLL for (Index i = 0; i < 4; ++i) run[i] += weight * load(first + offset + i * LANES);
        }
        UNROLL for (Index i = 0; i < 4; ++i) store(&sums(y, x + i * LANES), run[i]);
      }
    }
  }
  return sites;
}

// A full-size channel from `value(plane, y, x)` of each plane in `periods`.
template <class Value>
inline void unpack(const Job& job, Box periods, Plane& mosaic, Value value) {
  for (Index pair = 0; pair < 4; pair += 2) {
    const Index dy = job.row_of(pair), even = pair + job.red_column,
                odd = pair + 1 - job.red_column;
    each(periods, [&](Index y, Index x) {
      mosaic(2 * y + dy, 2 * x) = value(even, y, x);
      mosaic(2 * y + dy, 2 * x + 1) = value(odd, y, x);
    });
  }
}

// The error of one direction, summed over the 5x5 pixels around each.
inline Plane votes(const Job& job, const std::vector<Plane>& errors) {
  Plane sizes(errors[0].box.in_pixels(2));
  unpack(job, errors[0].box, sizes,
         [&](Index plane, Index y, Index x) { return std::fabs(errors[plane](y, x)); });
  const Plane once =
      make(sizes.box.grown(-1), [&](Index y, Index x) { return sum_3x3(sizes, y, x); });
  return make(once.box.grown(-1), [&](Index y, Index x) { return sum_3x3(once, y, x) + 1e-4f; });
}

// The share of the estimate along the columns, at each pixel of `box`.
inline Plane column_share(const Job& job, const std::vector<Plane>& roots, Box box) {
  if (!job.demosaic) return make(box, [](Index, Index) { return 0.5f; });
  const Plane row_error = votes(job, convolve(roots, job.guide_filters, 2));
  const Plane column_error = votes(job, convolve(roots, job.guide_filters, 3));
  const float selectivity = job.selectivity;
  return make(box, [&](Index y, Index x) {
    return 1 / (1 + power(column_error(y, x) / row_error(y, x), selectivity));
  });
}

// White-balanced camera colours, in the whole periods that cover `box`.
inline Colours demosaic(const Job& job, Box box) {
  if (job.plane_count == 3) return balanced_colours(job, box);
  constexpr float SHARED_DETAIL = 0.92f;
  const Box periods = box.in_units(2), guided = periods.grown(FILTER_REACH);
  const std::vector<Plane> roots = balanced_roots(job, guided.grown(FILTER_REACH + 1));
  std::vector<Plane> guide, own_part;
  {
    const Plane share = column_share(job, roots, guided.in_pixels(2));
    const std::vector<Plane> along_rows = convolve(roots, job.guide_filters, 0);
    const std::vector<Plane> along_columns = convolve(roots, job.guide_filters, 1);
    for (Index plane = 0; plane < 4; ++plane) {
      const Index dy = job.row_of(plane), dx = job.column_of(plane);
      guide.push_back(make(guided, [&](Index y, Index x) {
        return mix(along_rows[plane](y, x), along_columns[plane](y, x),
                   share(2 * y + dy, 2 * x + dx));
      }));
      own_part.push_back(make(guided, [&](Index y, Index x) {
        return roots[plane](y, x) - SHARED_DETAIL * guide[plane](y, x);
      }));
    }
  }
  Colours image(periods.in_pixels(2));
  const float floor = job.floor;
  unpack(job, periods, image.green,
         [&](Index plane, Index y, Index x) { return square(relu(guide[plane](y, x))) - floor; });
  for (Index follower = 0; follower < 2; ++follower) {
    const std::vector<Plane> own = convolve(own_part, job.follower_filters, follower);
    unpack(job, periods, follower ? image.blue : image.red, [&](Index plane, Index y, Index x) {
      return square(relu(own[plane](y, x) + SHARED_DETAIL * guide[plane](y, x))) - floor;
    });
  }
  return image;
}

}  // namespace finishing
