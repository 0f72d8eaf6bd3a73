// The paper's merge.
// Twin: merging/paper.py
#pragma once

#include "exposure.h"
#include "fft.h"

struct PaperTables {
  const float *tau, *s;  // (B, C, Ty, Tx)
  const float* shaping;  // (n, m)
  const float* window;   // (n, n)
};

template <int n>
class PaperMerge {
 public:
  static constexpr bool WEIGHTED = false;

  PaperMerge(const MergeJob& job, const PaperTables& tables)
      : job_(job), tables_(tables), squares_(n, job.width), frames_(job.count) {}

  Outcome add(const Group& group, Strip<n>& strip) {
    for (Index z = 0; z < job_.count; ++z) {
      Frame& frame = frames_[z];
      frame = {group.fraction(z, 0), group.fraction(z, 1), Exposure(group, z).usable<n>(squares_)};
    }
    for (Index plane = 0; plane < job_.planes; ++plane) {
      merge_plane(group, plane);
      for (int i = 0; i < n * n; ++i) tile_[i] *= tables_.window[i] / (n * n);
      strip.add(group, plane, tile_);
    }
    return {splat(1), Vec{}};
  }

 private:
  static constexpr int m = n / 2 + 1, BINS = n * m;
  static constexpr float TINY = 1e-18f, SATURATED = 1e30f;

  struct Frame {
    Vec down, across, usable;
  };

  void merge_plane(const Group& group, Index plane) {
    const Index grid = group.burst * job_.planes + plane;
    const Vec level = transform_reference(group, plane);
    const Vec variance = max(group.shot(plane) * level + group.read(plane), MIN_VARIANCE);
    const Vec tolerance =
        clamp(n * n / 8.f * variance * group.of(tables_.tau, grid), TINY, SATURATED);

    Vec total_weight = splat(1);
    for (Index z = 0; z < job_.count; ++z) {
      if (!group.is_alternate(z)) continue;
      const Exposure exposure(group, z);
      const Vec ratio = exposure.variance(plane, level), weight = frames_[z].usable / ratio;
      group.aim(squares_, z, plane);
      add_frame(frames_[z], exposure.ceiling(), tolerance * (1 + ratio) / 2, weight);
      total_weight += weight;
    }

    const Vec noise =
        min(n * n / 16.f * variance / total_weight * group.of(tables_.s, grid), SATURATED);
    const Vec share = 1 / total_weight;
    for (int i = 0; i < BINS; ++i) {
      const Complex mean = own_.bins[i] + change_[i] * share;
      const Vec floor = noise * tables_.shaping[i];
      own_.bins[i] = mean * (1 - floor / (power(mean) + floor + TINY));
    }
    own_.invert(tile_);
  }

  // Returns the tile's RMS.
  Vec transform_reference(const Group& group, Index plane) {
    Vec energy = {};
    group.aim(squares_, job_.reference, plane);
    own_.transform(
        [&](int y, Vec* pixels) {
          squares_.read<n>(y, pixels);
          Vec sum = {};
          UNROLL for (int x = 0; x < n; ++x) sum += square(pixels[x]);
          energy += sum;
        },
        [&](int y, int x, Complex bin) {
          squares_.prefetch<n>(x * n + y);
          own_.bins[y * m + x] = bin;
          change_[y * m + x] = Complex{};
        });
    return sqrt(max(energy / float(n * n), 1e-24f));
  }

  void add_frame(const Frame& frame, float ceiling, Vec tolerance, Vec weight) {
    const Vec scale = tolerance * weight;
    const auto add_bin = [&](int y, int x, Complex bin) {
      squares_.prefetch<n>(x * n + y);
      const Complex difference = bin - own_.bins[y * m + x];
      const Vec trust = scale / (tolerance + square(difference.re) + square(difference.im));
      change_[y * m + x] = change_[y * m + x] + difference * trust;
    };
    if (ceiling == INFINITY && !any((frame.down != 0) | (frame.across != 0)))
      return work_.transform([&](int y, Vec* row) { squares_.read<n>(y, row); }, add_bin);

    for (int y = 0; y < n; ++y) squares_.read<n>(y, tile_ + y * n);
    for (Vec& pixel : tile_) pixel = min(pixel, ceiling);
    Complex down[n], across[n];
    straighten(frame.down, n, 1, down);
    straighten(frame.across, 1, n, across);
    work_.transform(tile_);
    for (int y = 0; y < n; ++y)
      for (int x = 0; x < m; ++x) add_bin(y, x, work_.bins[y * m + x] * (down[y] * across[x]));
  }

  // Makes the phase ramp of one axis, and bends the tile's trend along it: see straightened.
  void straighten(Vec offset, int along, int between, Complex* ramp) {
    phase_ramp<n>(offset, ramp);
    ramp[n / 2].im = Vec{};
    Complex trend[n], bins[n];
    for (int i = 0; i < n; ++i) trend[i] = {splat(i), Vec{}};
    complex_dft<n>(trend, 1, bins);
    for (int k = 0; k < n; ++k) bins[k] = bins[k] * Complex{ramp[k].re - 1, -ramp[k].im};
    complex_dft<n>(bins, 1, trend);
    Vec bend[n];
    for (int i = 0; i < n; ++i)
      bend[i] = (trend[(n - i) % n].re / float(n) + offset) / float(n - 1);
    for (Vec* line = tile_; line < tile_ + n * between; line += between) {
      const Vec jump = line[(n - 1) * along] - line[0];
      for (int i = 0; i < n; ++i) line[i * along] += jump * bend[i];
    }
  }

  const MergeJob& job_;
  const PaperTables& tables_;
  Squares squares_;
  std::vector<Frame> frames_;
  Spectrum<n> own_, work_;
  Complex change_[BINS];
  Vec tile_[n * n];
};
