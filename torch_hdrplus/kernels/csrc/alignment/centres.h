// The L2 distances of the tiles' centres, on every other row.
// Twin: alignment/centres.py
#pragma once

#include "../common/workers.h"

struct Centres {
  const float *own, *others;  // (B, H, W) and (B, M, H, W)
  const Index* shifts;        // (K, B, M, Ty, Tx, 2)
  const Index *tops, *lefts;  // (Ty) and (Tx)
  float* sums;                // (K, B, M, Ty, Tx)
  Index guesses, batch, count, height, width, rows, columns, size;
};

inline float centre_distance(const float* own, const float* other, Index size, Index width) {
  Vec lanes = {};
  float rest = 0;
  for (Index y = 0; y < size; y += 2, own += 2 * width, other += 2 * width) {
    Index x = 0;
    for (; x + LANES <= size; x += LANES) lanes += square(load(other + x) - load(own + x));
    for (; x < size; ++x) rest += (other[x] - own[x]) * (other[x] - own[x]);
  }
  return sum_of_lanes(lanes) + rest;
}

inline void measure_centres(const Centres& job, Index threads) {
  const Index images = job.batch * job.count, pixels = job.height * job.width;
  share(images * job.rows, useful_threads(threads, images * pixels), [&](Tasks& tasks) {
    for (Index task; tasks.next(task);) {
      const Index image = task / job.rows, top = job.tops[task % job.rows];
      const float* own = job.own + image / job.count * pixels + top * job.width;
      for (Index guess = 0; guess < job.guesses; ++guess)
        for (Index column = 0; column < job.columns; ++column) {
          const Index tile = (guess * images * job.rows + task) * job.columns + column;
          const Index left = job.lefts[column], *shift = job.shifts + 2 * tile;
          const Index y = std::clamp<Index>(top + shift[0], 0, job.height - job.size);
          const Index x = std::clamp<Index>(left + shift[1], 0, job.width - job.size);
          const float* other = job.others + image * pixels + y * job.width + x;
          job.sums[tile] = centre_distance(own + left, other, job.size, job.width);
        }
    }
  });
}
