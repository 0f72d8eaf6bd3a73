// Runs the backward pass of the adaptive merge over the grid, in waves of a few groups.
// Moved tiles can overlap in any way. So the groups of a wave keep their gradients to themselves,
// and these are then added in the order of the grid, whatever the number of threads.
// Twin: merging/schedule.py
#pragma once

#include "filters.h"

// Adds the gradient of a group's tiles to the pixels that they were cut from. It uses up `tiles`.
template <int n>
void add_to_plane(const Group& group, Index frame, Index plane, Vec* tiles, float* by_frames) {
  const MergeJob& job = group.job;
  const Index grid = group.burst * job.count + frame, top = (group.row - 1) * n / 2;
  float* image = by_frames + (grid * job.planes + plane) * job.height * job.width;
  for (int i = 0; i < n * n; i += LANES) transpose(tiles + i);
  for (int lane = 0; lane < LANES && group.first_column + lane < job.columns; ++lane) {
    const Index left = (group.column(lane) - 1) * n / 2;
    const Index* shift = job.shifts + 2 * group.place(grid, lane);
    Index columns[n];
    for (int x = 0; x < n; ++x)
      columns[x] = mirror(mirror(left + x, job.width) + shift[1], job.width);
    const bool straight = columns[n - 1] - columns[0] == n - 1;
    for (int y = 0; y < n; ++y) {
      float* row = image + mirror(mirror(top + y, job.height) + shift[0], job.height) * job.width;
      for (int x = 0; x < n; x += LANES) {
        const Vec run = tiles[y * n + x + lane];
        if (straight) store(row + columns[x], load(row + columns[x]) + run);
        else for (int i = 0; i < LANES; ++i) row[columns[x + i]] += run[i];
      }
    }
  }
}

template <int n>
void run_waves(const MergeJob& job, const AdaptiveTables& tables, const MergeGradients& by,
               Index threads) {
  const Index across = (job.columns + LANES - 1) / LANES, groups = job.batch * job.rows * across;
  const auto group = [&](Index i) {
    return Group{job, i / across / job.rows, i / across % job.rows, i % across * LANES};
  };
  std::vector<std::unique_ptr<AdaptiveBackward<n>>> slots(std::min(2 * threads, groups));
  for (auto& slot : slots) slot = std::make_unique<AdaptiveBackward<n>>(job, tables, by);
  const Index numbers = slots[0]->shared.all.size(),
              planes = by.frames ? job.count * job.planes : 0;
  std::vector<double> totals(job.batch * numbers);

  for (Index first = 0; first < groups; first += slots.size()) {
    const Index wave = std::min<Index>(slots.size(), groups - first);
    share(wave, threads, [&](Tasks& tasks) {
      for (Index i; tasks.next(i);) slots[i]->run(group(first + i));
    });
    // Task 0 adds the shared tables, and each other task one plane of one frame.
    share(1 + planes, threads, [&](Tasks& tasks) {
      for (Index task; tasks.next(task);)
        for (Index i = 0; i < wave; ++i) {
          const Group done = group(first + i);
          const Index plane = task - 1, frame = plane / job.planes;
          if (task == 0) {
            double* total = &totals[done.burst * numbers];
            for (const Vec lanes : slots[i]->shared.all) *total++ += sum_of_lanes(lanes);
          } else if (frame == job.reference || done.is_alternate(frame)) {
            add_to_plane<n>(done, frame, plane % job.planes, &slots[i]->by_pixels[plane * n * n],
                            by.frames);
          }
        }
    });
  }
  std::copy(totals.begin(), totals.end(), by.shared);
}
