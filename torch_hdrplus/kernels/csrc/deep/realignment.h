// The two steps of the realignment that sample every pixel of a frame.
// Twin: merging/deep/realignment.py
#pragma once

#include <tuple>

#include "../alignment/pyramid.h"

// H and W are the frames' height and width, up to whole cells.
struct Warp {
  const float* frames;  // (B, M, C, height, width)
  const float* flow;    // (B M, 2, H / CELL, W / CELL)
  Index batch, count, planes, height, width;
};

struct CellErrors {
  const float *grey, *slopes;  // (B, 1, H, W) and (B, 2, H, W)
  float* means;                // (B M, 3, H / CELL, W / CELL)
};

struct MovedFrames {
  const Index* sites;     // (B, 4)
  const float* balance;   // (B, C)
  float *moved, *inside;  // (B M, C, H, W) and (B M, 1, H, W)
};

namespace realignment {

constexpr Index CELL = 4;
using Quad = float __attribute__((vector_size(16)));

inline Index cells(Index pixels) { return (pixels + CELL - 1) / CELL; }

// The four taps along one axis of torch's bicubic interpolation.
struct Taps {
  Index first;
  Quad weights;

  INLINE explicit Taps(float place) {
    constexpr float A = -0.75f;
    constexpr Quad SIGNS = {1, 1, -1, -1}, STARTS = {1, 0, 1, 2}, CUBES = {A, A + 2, A + 2, A};
    constexpr Quad SQUARES = {-5 * A, -(A + 3), -(A + 3), -5 * A};
    constexpr Quad LINES = {8 * A, 0, 0, 8 * A}, CONSTANTS = {-4 * A, 1, 1, -4 * A};
    const float whole = std::floor(place);
    const Quad apart = STARTS + SIGNS * (place - whole);
    weights = ((CUBES * apart + SQUARES) * apart + LINES) * apart + CONSTANTS;
    first = (std::abs(whole) < 1e9f ? Index(whole) : 0) - 1;
  }
};

struct Plane {
  const float* pixels;
  Index height, width;

  // The edges repeat.
  float at(Index y, Index x) const {
    return pixels[std::clamp<Index>(y, 0, height - 1) * width + std::clamp<Index>(x, 0, width - 1)];
  }

  INLINE float sample(const Taps& down, const Taps& across, Index dy = 0, Index dx = 0) const {
    const Index top = down.first + dy, left = across.first + dx;
    if (top < 0 || left < 0 || top + 4 > height || left + 4 > width)
      return at_border(down, across, top, left);
    Quad sums = {}, line;
    UNROLL for (int y = 0; y < 4; ++y) {
      std::memcpy(&line, pixels + (top + y) * width + left, sizeof line);
      sums += down.weights[y] * line;
    }
    sums *= across.weights;
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
  }

  __attribute__((noinline)) float at_border(Taps down, Taps across, Index top, Index left) const {
    float sum = 0;
    for (int y = 0; y < 4; ++y)
      for (int x = 0; x < 4; ++x)
        sum += down.weights[y] * across.weights[x] * at(top + y, left + x);
    return sum;
  }
};

inline Plane plane_of(const Image& image) { return {image.row(0), image.height, image.width}; }

// Calls visit(y, x, y + dy, x + dx) for every pixel, with the cells' flow enlarged bilinearly.
// One thread does all pixels of a cell.
template <class Visit>
void each_place(const Warp& job, Index image, Index threads, Visit visit) {
  const Index rows = cells(job.height), columns = cells(job.width);
  const auto between = [](Index pixel, Index count) {
    const float place = std::max((pixel + 0.5f) / CELL - 0.5f, 0.f);
    return std::tuple(Index(place), std::min(Index(place) + 1, count - 1), place - Index(place));
  };
  share(rows, useful_threads(threads, 4 * job.height * job.width), [&](Tasks& tasks) {
    std::vector<float> of_cells(columns), flows(2 * columns * CELL);
    for (Index row; tasks.next(row);)
      for (Index y = row * CELL; y < (row + 1) * CELL; ++y) {
        const auto [above, below, down] = between(y, rows);
        for (Index axis = 0; axis < 2; ++axis) {
          const float* flow = job.flow + (2 * image + axis) * rows * columns;
          for (Index i = 0; i < columns; ++i)
            of_cells[i] = (1 - down) * flow[above * columns + i] + down * flow[below * columns + i];
          for (Index x = 0; x < columns * CELL; ++x) {
            const auto [before, after, share] = between(x, columns);
            flows[2 * x + axis] = (1 - share) * of_cells[before] + share * of_cells[after];
          }
        }
        for (Index x = 0; x < columns * CELL; ++x)
          visit(y, x, y + flows[2 * x], x + flows[2 * x + 1]);
      }
  });
}

// `means` must hold zeros.
inline void measure_errors(const Warp& job, const CellErrors& errors, Index threads) {
  const Index columns = cells(job.width), area = cells(job.height) * columns;
  const Index pitch = columns * CELL, pixels = area * CELL * CELL;
  const Image grey(job.height, job.width);
  for (Index image = 0; image < job.batch * job.count; ++image) {
    average_planes(job.frames + image * job.planes * job.height * job.width, job.planes, grey,
                   threads);
    const Plane frame = plane_of(grey);
    const float* guide = errors.grey + image / job.count * pixels;
    const float* slopes = errors.slopes + image / job.count * 2 * pixels;
    each_place(job, image, threads, [&](Index y, Index x, float down, float across) {
      const Index pixel = y * pitch + x;
      const float error = frame.sample(Taps(down), Taps(across)) - guide[pixel];
      const float share = error / (CELL * CELL);
      float* means = errors.means + 3 * image * area + y / CELL * columns + x / CELL;
      means[0] += share * error;
      means[area] += share * slopes[pixel], means[2 * area] += share * slopes[pixels + pixel];
    });
  }
}

// A mosaic with green at every site, and how red and blue differ from it.
class Filled {
 public:
  const Image greens, red, blue;

  Filled(Index height, Index width)
      : greens(2 * height, 2 * width), red(height, width), blue(height, width) {}

  void fill(const float* frame, const Index* sites, const float* balance, Index threads) const {
    const Index height = red.height, width = red.width;
    share(height, useful_threads(threads, 4 * height * width), [&](Tasks& tasks) {
      for (Index y; tasks.next(y);)
        for (int c = 0; c < 4; ++c) {
          const auto row = [&](int plane, Index at) {
            return frame + (plane * height + std::clamp<Index>(at, 0, height - 1)) * width;
          };
          const Index down = sites[c] / 2, across = sites[c] % 2;
          const float *own = row(c, y), *above = row(c, y - 1), *below = row(c, y + 1);
          const float scale = 1 / balance[c], of_green = 0.25f / balance[1];
          float* to = greens.row(2 * y + down) + across;
          if (c == 1 || c == 2) {
            for (Index x = 0; x < width; ++x) to[2 * x] = own[x] * scale;
            continue;
          }
          const float *beside = row(c ^ 1, y), *near = row(c ^ 2, y),
                      *far = row(c ^ 2, y + 2 * down - 1);
          float* colour = (c ? blue : red).row(y);
          for (Index x = 0; x < width; ++x) {
            const Index before = std::max<Index>(x - 1, 0), after = std::min(x + 1, width - 1);
            const float around = above[x] + below[x] + own[before] + own[after];
            const float sum = beside[x] + beside[across ? after : before] + near[x] + far[x];
            to[2 * x] = sum * of_green + (own[x] - around / 4) * (scale / 2);
            colour[x] = own[x] * scale - to[2 * x];
          }
        }
    });
  }
};

inline void move_frames(const Warp& job, const MovedFrames& results, Index threads) {
  const Index height = job.height, width = job.width, planes = job.planes;
  const Index pitch = cells(width) * CELL, pixels = cells(height) * CELL * pitch;
  const Filled filled(planes == 4 ? height : 0, width);
  prefer_huge_pages(results.moved, job.batch * job.count * planes * pixels);
  for (Index image = 0; image < job.batch * job.count; ++image) {
    const float* frame = job.frames + image * planes * height * width;
    float *moved = results.moved + image * planes * pixels,
          *inside = results.inside + image * pixels;
    const auto mark = [&](Index pixel, float down, float across) {
      inside[pixel] = down > -1 && down < height && across > -1 && across < width;
    };
    if (planes != 4) {
      each_place(job, image, threads, [&](Index y, Index x, float down, float across) {
        const Taps rows(down), columns(across);
        mark(y * pitch + x, down, across);
        for (Index c = 0; c < planes; ++c)
          moved[c * pixels + y * pitch + x] =
              Plane{frame + c * height * width, height, width}.sample(rows, columns);
      });
      continue;
    }
    const Index* sites = results.sites + image / job.count * 4;
    const float* given = results.balance + image / job.count * 4;
    const float green = (given[1] + given[2]) / 2, balance[] = {given[0], green, green, given[3]};
    filled.fill(frame, sites, balance, threads);
    const Plane greens = plane_of(filled.greens), red = plane_of(filled.red),
                blue = plane_of(filled.blue);
    each_place(job, image, threads, [&](Index y, Index x, float down, float across) {
      const Taps rows(down), columns(across), fine_rows(2 * down), fine_columns(2 * across);
      const float colours[] = {red.sample(rows, columns), 0, 0, blue.sample(rows, columns)};
      mark(y * pitch + x, down, across);
      UNROLL for (int c = 0; c < 4; ++c) {
        const float sampled = greens.sample(fine_rows, fine_columns, sites[c] >> 1, sites[c] & 1);
        moved[c * pixels + y * pitch + x] = (sampled + colours[c]) * balance[c];
      }
    });
  }
}

}  // namespace realignment
