// What both merges share: their inputs, the aligned tiles, and the overlap-add.
// Twin: merging/blocks.py
// Twin: merging/schedule.py
// Twin: core/tiles.py
#pragma once

#include <cmath>

#include "../common/mirror.h"
#include "../common/squares.h"
#include "../common/workers.h"

// MergeInputs in kernels/arguments.py gives the shapes and the meanings.
struct MergeJob {
  const float* frames;
  const Index* shifts;
  const float* fractions;  // or null
  const float *shot, *read;
  const float *bracket, *present;  // or null
  float* merged;                   // (B, C, H, W)
  float* weights;                  // (B, Ty, Tx): what each tile counted for in the blend
  float* left;                     // (B, Ty, Tx): the share of one frame's noise that is left
  Index batch, count, planes, height, width, rows, columns, reference, tile;
};

// LANES tiles of one row of the grid. Lanes past its end repeat the last tile.
struct Group {
  const MergeJob& job;
  Index burst, row, first_column;

  Index column(int lane) const { return std::min(first_column + lane, job.columns - 1); }

  // Where a lane's tile lies in grid number `grid` of a (..., Ty, Tx) array.
  Index place(Index grid, int lane) const {
    return (grid * job.rows + row) * job.columns + column(lane);
  }

  Vec of(const float* per_tile, Index grid) const {
    return each_lane([&](int lane) { return per_tile[place(grid, lane)]; });
  }

  Vec fraction(Index frame, int axis) const {
    if (!job.fractions) return Vec{};
    const Index grid = burst * job.count + frame;
    return each_lane([&](int lane) { return job.fractions[2 * place(grid, lane) + axis]; });
  }

  Vec shot(Index plane) const { return of(job.shot, burst * job.planes + plane); }
  Vec read(Index plane) const { return of(job.read, burst * job.planes + plane); }

  // Whether a frame is one to merge into the reference.
  bool is_alternate(Index frame) const {
    return frame != job.reference && (!job.present || job.present[burst * job.count + frame] != 0);
  }

  // Points `squares` at the aligned tiles of one plane, mirrored as in tiles.py.
  void aim(Squares& squares, Index frame, Index plane) const {
    const Index size = job.tile, height = job.height, width = job.width;
    const Index grid = burst * job.count + frame, top = (row - 1) * size / 2;
    const float* image = job.frames + (grid * job.planes + plane) * height * width;
    const auto inside = [&](Index start, Index shift, Index length) {
      return start + std::min<Index>(shift, 0) >= 0 &&
             start + std::max<Index>(shift, 0) + size <= length;
    };
    for (int lane = 0; lane < LANES; ++lane) {
      const Index left = (column(lane) - 1) * size / 2;
      const Index* shift = job.shifts + 2 * place(grid, lane);
      if (first_column + lane >= job.columns) {
        squares.point(lane, squares.corner(0));
      } else if (inside(top, shift[0], height) && inside(left, shift[1], width)) {
        squares.point(lane, image + (top + shift[0]) * width + left + shift[1]);
      } else {
        squares.copy(
            lane, image, width,
            [&](Index y) { return mirror(mirror(top + y, height) + shift[0], height); },
            [&](Index x) { return mirror(mirror(left + x, width) + shift[1], width); });
      }
    }
  }
};

// What a merge tells of a group's tiles, for the two arrays of MergeJob.
struct Outcome {
  Vec weight, left;
};

// The n rows of pixels that one row of the grid covers. Its sums are made in the same order
// wherever a band starts, so the number of threads cannot change the result.
template <int n>
class Strip {
 public:
  Strip(const MergeJob& job, Index planes)
      : job_(job), planes_(planes), pitch_((job.columns + LANES + 1) * n / 2),
        sums_(planes * n * pitch_) {}

  void add(const Group& group, Index plane, const Vec* tile) {
    for (int y = 0; y < n; ++y) {
      float* line = row(group.row, plane, y) + group.first_column * n / 2;
      Vec runs[n / LANES][LANES];
      UNROLL for (int x = 0; x < n; ++x) runs[x / LANES][x % LANES] = tile[y * n + x];
      UNROLL for (auto& run : runs) transpose(run);
      // Even tiles first: a load that straddles a recent store has to wait for it.
      UNROLL for (int i = 0; i < LANES; ++i) {
        const int lane = 2 * i % LANES + 2 * i / LANES;
        UNROLL for (int x = 0; x < n; x += LANES) {
          float* to = line + lane * n / 2 + x;
          store(to, load(to) + runs[x / LANES][lane]);
        }
      }
    }
  }

  // Writes the upper half, which this row of the grid completed. A last extra plane is the weight.
  void write(Index burst, Index grid_row) {
    const Index top = (grid_row - 1) * n / 2, width = job_.width;
    for (Index c = 0; c < job_.planes; ++c)
      for (int y = 0; y < std::min<Index>(n / 2, job_.height - top); ++y) {
        const float* sums = row(grid_row, c, y) + n / 2;
        const float* weights = row(grid_row, planes_ - 1, y) + n / 2;
        float* to = job_.merged + ((burst * job_.planes + c) * job_.height + top + y) * width;
        if (planes_ == job_.planes) std::copy_n(sums, width, to);
        else for (Index x = 0; x < width; ++x) to[x] = sums[x] / weights[x];
      }
  }

  // Empties the upper half, which serves as the lower half of the next row of the grid.
  void advance(Index grid_row) {
    for (Index c = 0; c < planes_; ++c) std::fill_n(row(grid_row, c, 0), n / 2 * pitch_, 0.f);
  }

 private:
  float* row(Index grid_row, Index plane, int y) {
    return &sums_[(plane * n + (grid_row * n / 2 + y) % n) * pitch_];
  }

  const MergeJob& job_;
  const Index planes_, pitch_;
  std::vector<float> sums_;
};

// Runs Merge::add(group, strip), which returns an Outcome, over the grid. It goes in bands
// that each repeat one row of the last.
template <template <int> class Merge, int n, class Tables>
void blend_bands(const MergeJob& job, const Tables& tables, Index threads) {
  const Index pixels = job.batch * job.planes * job.height * job.width;
  prefer_huge_pages(job.merged, pixels);
  threads = useful_threads(threads, 4 * job.count * pixels);
  const Index wanted = threads == 1 ? 1 : (3 * threads + job.batch - 1) / job.batch;
  const Index bands = std::clamp<Index>((job.rows - 1) / 3, 1, wanted);
  share(job.batch * bands, threads, [&](Tasks& tasks) {
    const auto merge = std::make_unique<Merge<n>>(job, tables);
    Strip<n> strip(job, job.planes + Merge<n>::WEIGHTED);
    for (Index task; tasks.next(task);) {
      const Index burst = task / bands, first = (job.rows - 1) * (task % bands) / bands;
      const Index last = (job.rows - 1) * (task % bands + 1) / bands;
      for (Index row = first; row <= last; ++row) {
        for (Index column = 0; column < job.columns; column += LANES) {
          const Group group = {job, burst, row, column};
          const Outcome outcome = merge->add(group, strip);
          if (row == first && first > 0) continue;
          for (int lane = 0; lane < LANES && column + lane < job.columns; ++lane) {
            job.weights[group.place(burst, lane)] = outcome.weight[lane];
            job.left[group.place(burst, lane)] = outcome.left[lane];
          }
        }
        if (row > first) strip.write(burst, row);
        strip.advance(row);
      }
      strip.advance(last + 1);
    }
  });
}
