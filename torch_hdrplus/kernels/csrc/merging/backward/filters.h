// The way back through ../adaptive.h, for one group of tiles whose frames are no bracket.
// Twin: merging/adaptive/equations.py
#pragma once

#include "../adaptive.h"
#include "analysis.h"

template <int n>
class AdaptiveBackward : AdaptiveFilters<n, AnalysisBackward<n>> {
  using Base = AdaptiveFilters<n, AnalysisBackward<n>>;
  using Base::analysis_, Base::changes_, Base::differences_, Base::flat, Base::job_, Base::lost_,
      Base::near_, Base::noise_, Base::own_, Base::planes_, Base::powers_, Base::seen_,
      Base::noise_of, Base::points_, Base::spectrum_, Base::tables_, Base::tile_, Base::total_;
  static constexpr int BINS = Base::BINS;

 public:
  SharedGradients<n> shared;
  std::vector<Vec> by_pixels;  // (N, C, n, n), or empty if the frames need no gradient

  AdaptiveBackward(const MergeJob& job, const AdaptiveTables& tables, const MergeGradients& by)
      : Base(job, tables), shared(planes_), by_pixels(by.frames ? job.count * planes_ * n * n : 0),
        by_(by), mean_(planes_), by_mean_(planes_), by_own_(planes_) {}

  // Merges the group again, and stores the gradients that belong to its tiles alone.
  void run(const Group& group) { planes_ == 4 ? run_with<4>(group) : run_with<0>(group); }

 private:
  template <int fixed>
  void run_with(const Group& group) {
    std::fill(shared.all.begin(), shared.all.end(), Vec{});
    analysis_.start(group);
    Base::template temporal_filter<fixed>(group);
    mean_ = own_;
    const Vec left = Base::spatial_filter(group), log_weight = Base::log_weight(left);
    const Vec weight = exp(log_weight), variance = analysis_.variance();

    const Vec by_weight = gradient_of_tiles(group, by_.weights) +
                          analysis_.synthesise_back(group, by_.sums, own_.data(), weight,
                                                    by_mean_.data());
    const Vec by_log = abs(log_weight) <= 40 ? by_weight * weight : Vec{};
    shared.blend[0] = -by_log * log(variance);
    shared.blend[1] = -by_log * log(left);
    analysis_.variance_back(-by_log * tables_.blend[0] / variance);
    spatial_back(group, gradient_of_tiles(group, by_.left) - by_log * tables_.blend[1] / left);
    temporal_back<fixed>(group);
    analysis_.start_back(group, by_, pixels_of(job_.reference));
  }

  Vec* pixels_of(Index frame) {
    return by_pixels.empty() ? nullptr : &by_pixels[frame * planes_ * n * n];
  }

  // Turns by_mean_ from the gradient of the filtered spectra into that of the mean. Sets by_noise_.
  void spatial_back(const Group& group, Vec by_left) {
    const Vec offset = group.of(tables_.keep_offset, group.burst);
    Vec by_offset = {};
    by_left /= float(planes_ * BINS);
    std::fill_n(by_noise_, BINS, Vec{});
    for (Index k = 0; k < planes_; ++k) {
      Complex *detail = differences_[0].bins, *by_bins = by_mean_[k].bins;
      const Vec whole = Base::measure_detail(k, mean_[k].bins, detail);
      const float* bias = tables_.keep_bias + (group.burst * planes_ + k) * BINS;
      const float* weights = tables_.keep_weights + (group.burst * planes_ + k) * 3;
      const float droppable = tables_.droppable[group.burst * planes_ + k];
      for (int i = 0; i < BINS; ++i) {
        logs_[i] = log(powers_[i]);
        gains_[i] = sigmoid(-(bias[i] + offset + weights[0] * logs_[i] + weights[1] * near_[i] +
                              weights[2] * whole));
      }
      const bool points = k == 0 && tables_.points;
      if (points) by_offset -= points_back(offset, droppable);

      Vec* by_weights = shared.keep_weights + 3 * k;
      Vec by_bias = {};
      for (int i = 0; i < BINS; ++i) {
        const Vec dropped = gains_[i] * droppable;
        const Complex by_lost = (points ? lost_.bins[i] : Complex{}) - by_bins[i];
        const Vec by_dropped =
            dot(by_lost, detail[i]) - 2 * by_left * (1 - dropped) * noise_of(k, i);
        by_noise_[i] += by_left * square(1 - dropped) * spectrum_[k * BINS + i];
        by_detail_.bins[i] = (points ? by_detail_.bins[i] : Complex{}) + by_lost * dropped;
        shared.droppable[k] += by_dropped * gains_[i];
        by_bias += by_odds_[i] = -by_dropped * dropped * (1 - gains_[i]);
        shared.keep_bias[k * BINS + i] = by_odds_[i];
        by_weights[0] += by_odds_[i] * logs_[i];
        by_weights[1] += by_odds_[i] * near_[i];
      }
      by_weights[2] = by_bias * whole;
      by_offset += by_bias;
      take_logs_back(weights[1], by_bias * weights[2]);

      Vec by_level = {};
      for (int i = 0; i < BINS; ++i) {
        const Vec by_power = (by_powers_[i] + by_odds_[i] * weights[0] / powers_[i]) / noise_[i];
        const Complex by_detail =
            by_detail_.bins[i] + detail[i] * (by_power * (2 / spectrum_[k * BINS + i]));
        by_noise_[i] -= by_power * (powers_[i] - 1);
        by_bins[i] += by_detail;
        by_level += dot(by_detail, flat(i));
      }
      by_bins[0].re -= by_level;
    }
    store_for_tiles(group, by_.keep_offset, group.burst, by_offset);
  }

  // Sets lost_ to its own gradient, and by_detail_. Returns the gradient of the log of the doubt.
  Vec points_back(Vec offset, float droppable) {
    Vec noise = {}, by_threshold = {};
    for (int i = 0; i < BINS; ++i) {
      by_detail_.bins[i] = differences_[0].bins[i];
      lost_.bins[i] = by_detail_.bins[i] * (gains_[i] * droppable);
      noise += noise_[i];
    }
    const auto [of_noise, of_texture] = Base::find_points(offset, by_detail_);
    const Vec threshold = of_noise + of_texture;
    for (int i = 0; i < BINS; ++i)
      lost_.bins[i] = by_mean_[0].bins[i] * splat(1 / (mirror_images<n>(i) * n * n));
    lost_.invert(by_tile_);
    for (int i = 0; i < n * n; ++i) {
      const float window = analysis_.window(i);
      const Vec slope = seen_[i] / (threshold * (window * window + Base::EDGE));
      const Vec z = seen_[i] * slope, rest = 1 / (1 + z * z);
      const Vec by_z = by_tile_[i] * tile_[i] * (2 * z * rest) * rest;
      by_threshold -= by_z * z / threshold;
      tile_[i] = by_tile_[i] * (1 - rest);
      by_tile_[i] = by_z * 2 * slope;
    }
    const Vec by_texture = by_threshold * (2 * std::exp(points_[1]) / (n * n));
    for (int i = 0; i < n * n; ++i) by_tile_[i] += by_texture * seen_[i];
    lost_.transform(tile_);
    by_detail_.transform(by_tile_);
    const Vec by_noise = by_threshold * of_noise / noise;
    for (int i = 0; i < BINS; ++i) {
      lost_.bins[i] = lost_.bins[i] * splat(mirror_images<n>(i));
      by_detail_.bins[i] = by_detail_.bins[i] * splat(mirror_images<n>(i) * tables_.point[i]);
      by_noise_[i] += by_noise;
    }
    shared.points[1] = by_threshold * of_texture;
    const Ints within = abs(points_[0] - offset) <= 18;
    return shared.points[0] = within ? by_threshold * of_noise : Vec{};
  }

  template <int fixed>
  void temporal_back(const Group& group) {
    const Index planes = fixed ? fixed : planes_;
    Spectrum<n>*own = own_.data(), *differences = differences_.data(), *by_own = by_own_.data();
    const Spectrum<n>*changes = changes_.data(), *by_mean = by_mean_.data();
    // What raising any one frame's trust takes from the others.
    for (int i = 0; i < BINS; ++i) {
      const Vec share = total_[i] = 1 / total_[i];
      by_total_[i] = -2 * by_noise_[i] * noise_[i];
      for (Index k = 0; k < planes; ++k) {
        const Complex change = changes[k].bins[i] * share;
        by_total_[i] -= dot(by_mean[k].bins[i], change);
        own[k].bins[i] = mean_[k].bins[i] - change;
        by_own[k].bins[i] = by_mean[k].bins[i];
      }
    }
    const Vec bias = group.of(tables_.trust_bias, group.burst);
    const float scale = 0.5f / planes, *weights = tables_.trust_weights + 2 * group.burst;
    const float* tolerance = Base::template tolerance_of<fixed>(group);
    const auto share_of = [&](Index k, int i) {
      return tolerance ? 1 / tolerance[k * BINS + i] : 1;
    };
    Vec by_bias = {};
    for (Index frame = 0; frame < job_.count; ++frame) {
      if (!group.is_alternate(frame)) continue;
      Vec sum = {}, by_whole = {};
      analysis_.template analyse<fixed>(group, frame, [&](int i, Index k, Complex bin) {
        const Complex difference = differences[k].bins[i] = bin - own[k].bins[i];
        sum = (k ? sum : Vec{}) + power(difference) * share_of(k, i);
        if (k == planes - 1) powers_[i] = sum * scale + 1;
      });
      const Vec whole = Base::take_logs(), odds = bias - weights[0] * whole;
      const float* blur = Base::blur_of(group, frame);
      for (int i = 0; i < BINS; ++i) gains_[i] = sigmoid(odds - blur[i] - weights[1] * near_[i]);
      for (int i = 0; i < BINS; ++i) {
        const Vec trust = gains_[i], share = trust * total_[i];
        Vec by_share = by_total_[i] + 2 * by_noise_[i] * share;
        UNROLL for (Index k = 0; k < planes; ++k)
          by_share += dot(by_mean[k].bins[i], differences[k].bins[i]);
        by_whole += by_odds_[i] = by_share * share * (1 - trust);
        shared.trust_weights[1] -= by_odds_[i] * near_[i];
      }
      shared.trust_weights[0] -= by_whole * whole;
      by_bias += by_whole;
      take_logs_back(-weights[1], -weights[0] * by_whole);
      for (int i = 0; i < BINS; ++i) {
        const Vec share = gains_[i] * total_[i], by_size = by_powers_[i] * (2 * scale);
        UNROLL for (Index k = 0; k < planes; ++k) {
          Complex& difference = differences[k].bins[i];
          difference = by_mean[k].bins[i] * share + difference * (by_size * share_of(k, i));
          by_own[k].bins[i] = by_own[k].bins[i] - difference;
        }
      }
      analysis_.template analyse_back<fixed>(group, differences, shared.aliasing, pixels_of(frame));
    }
    store_for_tiles(group, by_.trust_bias, group.burst, by_bias);
    analysis_.template analyse<fixed>(group, job_.reference, [](int, Index, Complex) {});
    analysis_.template analyse_back<fixed>(group, by_own, shared.aliasing,
                                           pixels_of(job_.reference));
  }

  // Sets by_powers_, where near_ has `weight` times the gradient by_odds_. A bin is as near to
  // another as that is to it, so the way back is the same sum.
  void take_logs_back(float weight, Vec by_whole) {
    const Vec everywhere = by_whole / Base::sum_nearby(powers_, logs_);
    for (int i = 0; i < BINS; ++i) logs_[i] = by_odds_[i] * weight / logs_[i];
    Base::sum_nearby(logs_, by_powers_);
    for (Vec& by_power : by_powers_) by_power += everywhere;
  }

  const MergeGradients& by_;
  std::vector<Spectrum<n>> mean_, by_mean_, by_own_;
  Spectrum<n> by_detail_;
  Vec gains_[BINS], logs_[BINS], by_tile_[n * n];
  Vec by_noise_[BINS], by_total_[BINS], by_odds_[BINS], by_powers_[BINS];
};
