// Grey Gaussian pyramids.
// Twin: alignment/pyramid.py
#pragma once

#include <cmath>

#include "../common/workers.h"

class Image {
 public:
  const Index height, width;

  // Loads may run a vector past the last pixel.
  Image(Index height, Index width)
      : height(height), width(width), pixels_(new float[height * width + LANES]) {
    prefer_huge_pages(row(0), height * width);
    std::fill_n(row(height), LANES, 0.f);
  }

  float* row(Index y) const { return &pixels_[y * width]; }

 private:
  std::unique_ptr<float[]> pixels_;
};

constexpr Index ROWS_PER_TASK = 32;

// to[x] = the sum of weights[i] * sources[i][x].
inline void weighted_sum(const std::vector<const float*>& sources,
                         const std::vector<float>& weights, Index count, float* to) {
  Index x = 0;
  for (; x + 4 * LANES <= count; x += 4 * LANES) {
    Vec sums[4] = {};
    for (size_t i = 0; i < sources.size(); ++i) {
      UNROLL for (int j = 0; j < 4; ++j) sums[j] += weights[i] * load(sources[i] + x + j * LANES);
    }
    UNROLL for (int j = 0; j < 4; ++j) store(to + x + j * LANES, sums[j]);
  }
  for (; x < count; ++x) {
    float sum = 0;
    for (size_t i = 0; i < sources.size(); ++i) sum += weights[i] * sources[i][x];
    to[x] = sum;
  }
}

inline void average_planes(const float* frame, Index planes, const Image& grey, Index threads) {
  const Index pixels = grey.height * grey.width, run = ROWS_PER_TASK * grey.width;
  const std::vector<float> weights(planes, 1.f / planes);
  share((pixels + run - 1) / run, useful_threads(threads, pixels), [&](Tasks& tasks) {
    std::vector<const float*> sources(planes);
    for (Index task; tasks.next(task);) {
      const Index first = task * run;
      for (Index c = 0; c < planes; ++c) sources[c] = frame + c * pixels + first;
      const Index count = std::min(run, pixels - first);
      float* to = grey.row(0) + first;
      weighted_sum(sources, weights, count, to);
      for (Index x = 0; x < count; ++x) to[x] = std::abs(to[x]) <= LARGEST ? to[x] : 0;
    }
  });
}

inline std::vector<float> gaussian_taps(Index factor) {
  if (factor == 1) return {0, 1, 0};
  std::vector<float> taps(3 * factor);
  double total = 0;
  for (Index i = 0; i < 3 * factor; ++i)
    total += taps[i] = std::exp(-2 * std::pow((i - (3 * factor - 1) / 2.0) / factor, 2));
  for (float& tap : taps) tap /= total;
  return taps;
}

inline void downsample(const Image& fine, Index factor, const Image& coarse, Index threads) {
  const std::vector<float> taps = gaussian_taps(factor);
  const Index runs = (coarse.height + ROWS_PER_TASK - 1) / ROWS_PER_TASK;
  share(runs, useful_threads(threads, fine.height * fine.width), [&](Tasks& tasks) {
    std::vector<float> padded(fine.width + 2 * factor), blurred(fine.width);
    std::vector<const float*> down(taps.size()), across(taps.size());
    for (Index i = 0; i < 3 * factor; ++i) across[i] = &padded[i];
    for (Index task; tasks.next(task);) {
      const Index end = std::min((task + 1) * ROWS_PER_TASK, coarse.height);
      for (Index y = task * ROWS_PER_TASK; y < end; ++y) {
        for (Index i = 0; i < 3 * factor; ++i)
          down[i] = fine.row(std::clamp<Index>((y - 1) * factor + i, 0, fine.height - 1));
        weighted_sum(down, taps, fine.width, &padded[factor]);
        std::fill_n(padded.begin(), factor, padded[factor]);
        std::fill_n(padded.end() - factor, factor, padded[factor + fine.width - 1]);
        // Whole vectors at every column are faster than single numbers at those that are kept.
        weighted_sum(across, taps, (coarse.width - 1) * factor + 1, blurred.data());
        for (Index x = 0; x < coarse.width; ++x) coarse.row(y)[x] = blurred[x * factor];
      }
    }
  });
}
