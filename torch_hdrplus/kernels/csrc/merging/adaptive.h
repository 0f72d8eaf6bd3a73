// The adaptive merge.
// Twin: merging/adaptive/merge.py
// Twin: merging/adaptive/equations.py
#pragma once

#include "analysis.h"

template <int n, class Analyser>
class AdaptiveFilters {
 public:
  static constexpr bool WEIGHTED = true;

  AdaptiveFilters(const MergeJob& job, const AdaptiveTables& tables)
      : job_(job), tables_(tables), planes_(job.planes), analysis_(job, tables),
        own_(planes_), differences_(planes_), changes_(planes_), spectrum_(planes_ * BINS, 1) {
    Vec window[n * n];
    for (int i = 0; i < n * n; ++i) window[i] = splat(analysis_.window(i));
    Spectrum<n>& spectrum = own_[0];
    spectrum.transform(window);
    for (int i = 0; i < BINS; ++i) {
      window_[i][0] = spectrum.bins[i].re[0] / spectrum.bins[0].re[0];
      window_[i][1] = spectrum.bins[i].im[0] / spectrum.bins[0].re[0];
    }
  }

  Outcome add(const Group& group, Strip<n>& strip) {
    analysis_.start(group);
    planes_ == 4 ? temporal_filter<4>(group) : temporal_filter<0>(group);
    const Vec left = spatial_filter(group), weight = exp(log_weight(left));
    analysis_.synthesise(group, own_.data(), weight, strip);
    return {weight, left};
  }

 protected:
  static constexpr int m = n / 2 + 1, BINS = n * m;
  static constexpr float LEAST_LEFT = 1e-4f, EDGE = 0.05f;

  Vec log_weight(Vec left) const {
    return -tables_.blend[0] * log(analysis_.variance()) - tables_.blend[1] * log(left);
  }

  // Null for white noise, which is all that four planes have.
  template <int fixed>
  const float* tolerance_of(const Group& group) const {
    if (fixed == 4 || !tables_.tolerance) return nullptr;
    return tables_.tolerance + group.burst * planes_ * BINS;
  }

  const float* blur_of(const Group& group, Index frame) const {
    static constexpr float none[BINS] = {};
    const Index other = group.burst * (job_.count - 1) + frame - (frame > job_.reference);
    return tables_.blur ? tables_.blur + other * BINS : none;
  }

  // Leaves the weighted mean of the frames in own_, and the noise left in it in noise_.
  template <int fixed>
  void temporal_filter(const Group& group) {
    const Index planes = fixed ? fixed : planes_;
    Spectrum<n>*own = own_.data(), *differences = analysis_.workspace(), *changes = changes_.data();
    analysis_.template analyse<fixed>(group, job_.reference, [&](int i, Index k, Complex bin) {
      own[k].bins[i] = bin;
      changes[k].bins[i] = Complex{};
    });
    std::fill_n(total_, BINS, splat(1));
    std::fill_n(noise_, BINS, splat(1));
    const Vec bias = group.of(tables_.trust_bias, group.burst);
    const float* weights = tables_.trust_weights + 2 * group.burst;
    const float* tolerance = tolerance_of<fixed>(group);

    for (Index frame = 0; frame < job_.count; ++frame) {
      if (!group.is_alternate(frame)) continue;
      const auto [variance, usable] = analysis_.noise_ratio(group, frame);
      const Vec scale = 1 / (float(planes) * (1 + variance)), exposure_weight = usable / variance;
      Vec sum = {};
      analysis_.template analyse<fixed>(group, frame, [&](int i, Index k, Complex bin) {
        const Complex difference = differences[k].bins[i] = bin - own[k].bins[i];
        if (tolerance) sum = (k ? sum : Vec{}) + power(difference) * (1 / tolerance[k * BINS + i]);
        else sum = k ? sum + square(difference.re) + square(difference.im) : power(difference);
        if (k == planes - 1) powers_[i] = sum * scale + 1;
      });
      const Vec odds = bias - weights[0] * take_logs();
      const float* blur = blur_of(group, frame);
      for (int i = 0; i < BINS; ++i) powers_[i] = sigmoid(odds - blur[i] - weights[1] * near_[i]);
      for (int i = 0; i < BINS; ++i) {
        const Vec trust = powers_[i], weight = trust * exposure_weight;
        total_[i] += weight;
        noise_[i] += trust * weight;
        UNROLL for (Index k = 0; k < planes; ++k)
          changes[k].bins[i] = changes[k].bins[i] + differences[k].bins[i] * weight;
      }
    }
    for (int i = 0; i < BINS; ++i) {
      const Vec share = 1 / total_[i];
      noise_[i] *= share * share;
      for (Index k = 0; k < planes; ++k)
        own[k].bins[i] = own[k].bins[i] + changes[k].bins[i] * share;
    }
  }

  // Shrinks own_, and returns the share of one frame's noise that is left.
  Vec spatial_filter(const Group& group) {
    const Vec offset = group.of(tables_.keep_offset, group.burst);
    if (tables_.spectrum)
      std::copy_n(tables_.spectrum + group.burst * spectrum_.size(), spectrum_.size(),
                  &spectrum_[0]);
    if (tables_.points) points_ = tables_.points + 2 * group.burst;
    Vec left = {};
    for (Index k = 0; k < planes_; ++k) {
      Complex *bins = own_[k].bins, *detail = differences_[0].bins;
      const Vec whole = measure_detail(k, bins, detail);
      const float* bias = tables_.keep_bias + (group.burst * planes_ + k) * BINS;
      const float* weights = tables_.keep_weights + (group.burst * planes_ + k) * 3;
      for (int i = 0; i < BINS; ++i) {
        const Vec odds = bias[i] + offset + weights[0] * log(powers_[i]) + weights[1] * near_[i] +
                         weights[2] * whole;
        const Vec dropped = sigmoid(-odds) * tables_.droppable[group.burst * planes_ + k];
        left += square(1 - dropped) * noise_of(k, i);
        bins[i] = bins[i] - detail[i] * dropped;
        if (k == 0) lost_.bins[i] = detail[i] * dropped;
      }
      if (k == 0 && tables_.points) restore_points(offset, differences_[0]);
    }
    return left / float(planes_ * BINS) + LEAST_LEFT;
  }

  Complex flat(int bin) const { return {splat(window_[bin][0]), splat(window_[bin][1])}; }

  Vec noise_of(Index k, int bin) const { return noise_[bin] * spectrum_[k * BINS + bin]; }

  // Takes the level off a component, sets powers_ from what remains, and goes on to take_logs.
  Vec measure_detail(Index k, const Complex* bins, Complex* detail) {
    for (int i = 0; i < BINS; ++i) {
      detail[i] = bins[i] - flat(i) * bins[0].re;
      powers_[i] = power(detail[i]) / noise_of(k, i) + 1;
    }
    return take_logs();
  }

  // Sets seen_ and tile_ to the pixels of the detail and of lost_, and uses up both. Returns the
  // parts of the threshold for a point that come from the noise and from the texture.
  std::pair<Vec, Vec> find_points(Vec offset, Spectrum<n>& detail) {
    Vec noise = {}, texture = {};
    for (int i = 0; i < BINS; ++i) {
      detail.bins[i] = detail.bins[i] * splat(tables_.point[i]);
      noise += noise_[i];
    }
    detail.invert(seen_);
    lost_.invert(tile_);
    for (const Vec pixel : seen_) texture += square(pixel);
    const Vec doubt = exp(clamp(points_[0] - offset, -18, 18));
    return {doubt * noise * (float(n * n) / BINS), std::exp(points_[1]) / (n * n) * texture};
  }

  // Gives luma back the part of lost_ that lies under lone peaks.
  void restore_points(Vec offset, Spectrum<n>& detail) {
    const auto [of_noise, of_texture] = find_points(offset, detail);
    const Vec threshold = of_noise + of_texture;
    for (int i = 0; i < n * n; ++i) {
      const float window = analysis_.window(i);
      const Vec z = square(seen_[i]) / (threshold * (window * window + EDGE));
      tile_[i] *= (1 - 1 / (1 + z * z)) * (1.f / (n * n));
    }
    lost_.transform(tile_);
    for (int i = 0; i < BINS; ++i) own_[0].bins[i] = own_[0].bins[i] + lost_.bins[i];
  }

  // Sums over 3x3 bins, where rows wrap round and the outer columns count twice. Returns the total.
  static INLINE Vec sum_nearby(const Vec* values, Vec* nearby) {
    Vec total = {};
    for (int y = 0; y < n; ++y) {
      const Vec *above = values + (y + n - 1) % n * m, *below = values + (y + 1) % n * m;
      Vec sums[m], row_total = {};
      UNROLL for (int x = 0; x < m; ++x) {
        sums[x] = above[x] + values[y * m + x] + below[x];
        row_total += values[y * m + x];
      }
      UNROLL for (int x = 0; x < m; ++x)
        nearby[y * m + x] = sums[std::max(x - 1, 0)] + sums[x] + sums[std::min(x + 1, m - 1)];
      total += row_total;
    }
    return total;
  }

  // Sets near_ to the log of the nearby mean of powers_. Returns the log of its mean over the tile.
  Vec take_logs() {
    const Vec total = sum_nearby(powers_, near_);
    for (int i = 0; i < BINS; ++i) near_[i] = log(near_[i] * (1 / 9.f));
    return log(total / float(BINS));
  }

  const MergeJob& job_;
  const AdaptiveTables& tables_;
  const Index planes_;
  Analyser analysis_;
  std::vector<Spectrum<n>> own_, differences_, changes_;
  std::vector<float> spectrum_;
  const float* points_ = nullptr;
  Spectrum<n> lost_;
  Vec seen_[n * n], tile_[n * n];
  Vec total_[BINS], noise_[BINS], powers_[BINS], near_[BINS];
  float window_[BINS][2];  // its spectrum, which is 1 at DC
};

template <int n>
using AdaptiveMerge = AdaptiveFilters<n, Analysis<n>>;
