// What the backward pass of the adaptive merge takes and gives. by_x is the gradient of x.
// Twin: merging/adaptive/merge.py
#pragma once

#include "../grid.h"

struct MergeGradients {
  const float* sums;            // (B, C, H, W): of the weighted tiles' sum
  const float *weights, *left;  // (B, Ty, Tx)
  float* frames;                // zeros to add to, or null
  float *shot, *read;           // (B, C, Ty, Tx)
  float *trust_bias, *keep_offset;
  float* shared;  // for each burst, the tables of SharedGradients in a row
};

// The gradients of the tables that all tiles of a burst share, for one group.
template <int n>
struct SharedGradients {
  static constexpr int BINS = n * (n / 2 + 1);
  std::vector<Vec> all;
  Vec *aliasing, *trust_weights, *keep_bias, *keep_weights, *droppable, *blend, *points;

  explicit SharedGradients(Index planes)
      : all(planes * (2 * n + BINS + 4) + 6), aliasing(all.data()),
        trust_weights(aliasing + planes * 2 * n), keep_bias(trust_weights + 2),
        keep_weights(keep_bias + planes * BINS), droppable(keep_weights + planes * 3),
        blend(droppable + planes), points(blend + 2) {}
};

// Lanes past the end of a row get no gradient, and so add nothing to any.
inline Vec gradient_of_tiles(const Group& group, const float* per_tile) {
  return each_lane([&](int lane) {
    const bool real = group.first_column + lane < group.job.columns;
    return real ? per_tile[group.place(group.burst, lane)] : 0;
  });
}

inline void store_for_tiles(const Group& group, float* per_tile, Index grid, Vec values) {
  for (int lane = 0; lane < LANES && group.first_column + lane < group.job.columns; ++lane)
    per_tile[group.place(grid, lane)] = values[lane];
}

// A DFT and its unnormalised inverse are each other's adjoint, but for this factor on each bin.
template <int n>
constexpr float mirror_images(int bin) {
  return bin % (n / 2 + 1) % (n / 2) ? 2 : 1;
}
