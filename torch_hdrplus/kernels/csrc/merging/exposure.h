// How much a frame of a bracketed burst counts.
// Twin: merging/exposures.py
#pragma once

#include "grid.h"

constexpr float MIN_VARIANCE = 1e-16f;

class Exposure {
 public:
  Exposure(const Group& group, Index frame)
      : group_(group), frame_(frame), own_(row(frame)), reference_(row(group.job.reference)) {}

  // A shorter exposure is cut off at the reference's white.
  float ceiling() const { return own_[0] > reference_[0] ? reference_[0] : INFINITY; }

  // The frame's noise variance over the reference's.
  Vec variance(Index plane, Vec level) const {
    if (!group_.job.bracket) return splat(1);
    const Vec shot = group_.shot(plane), read = group_.read(plane);
    const auto of = [&](const float* frame) {
      return max(shot * frame[1] * level + read * frame[2], MIN_VARIANCE);
    };
    return of(own_) / of(reference_);
  }

  // 0 where the frame clips in any plane and the reference would not, else 1.
  template <int n>
  Vec usable(Squares& squares) const {
    constexpr float CLIP_MARGIN = 0.96f;
    if (!(own_[0] < CLIP_MARGIN * reference_[0])) return splat(1);
    Vec peak = splat(-INFINITY), pixels[n];
    for (Index plane = 0; plane < group_.job.planes; ++plane) {
      group_.aim(squares, frame_, plane);
      for (int y = 0; y < n; ++y) {
        squares.read<n>(y, pixels);
        for (const Vec pixel : pixels) peak = max(peak, pixel);
      }
    }
    return peak >= CLIP_MARGIN * own_[0] ? Vec{} : splat(1);
  }

 private:
  // White, shot and read. Without a bracket every frame is like the reference.
  const float* row(Index frame) const {
    static constexpr float ALIKE[] = {1, 1, 1};
    const MergeJob& job = group_.job;
    return job.bracket ? job.bracket + (group_.burst * job.count + frame) * 3 : ALIKE;
  }

  const Group& group_;
  const Index frame_;
  const float *own_, *reference_;
};
