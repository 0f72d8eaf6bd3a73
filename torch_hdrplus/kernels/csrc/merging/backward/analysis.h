// The way back through ../analysis.h.
// Twin: merging/adaptive/equations.py
#pragma once

#include "../analysis.h"
#include "gradients.h"

template <int n>
class AnalysisBackward : public Analysis<n> {
  using Base = Analysis<n>;
  using Base::across_, Base::deviations_, Base::down_, Base::job_, Base::level, Base::means_,
      Base::mix_, Base::normal_, Base::plane_ramp, Base::planes_, Base::tables_, Base::tile_,
      Base::to_aliases_, Base::unmix_, Base::windows_, Base::work_;
  static constexpr int m = Base::m, BINS = Base::BINS;

 public:
  using Base::window;

  AnalysisBackward(const MergeJob& job, const AdaptiveTables& tables)
      : Base(job, tables), by_planes_(planes_), by_means_(planes_), by_mix_(planes_ * planes_),
        by_unmix_(by_mix_) {}

  // The first step. Sets the components' gradient, and returns that of the weight.
  Vec synthesise_back(const Group& group, const float* by_sums, const Spectrum<n>* components,
                      Vec weight, Spectrum<n>* by_components) {
    std::fill(by_mix_.begin(), by_mix_.end(), Vec{});
    Vec by_weight = {};
    for (Index c = 0; c < planes_; ++c) {
      cut(group, by_sums + (group.burst * planes_ + c) * job_.height * job_.width);
      Vec by_mean = {};
      for (int i = 0; i < n * n; ++i) by_mean += (tile_[i] *= window(i)) * window(i);
      by_weight += by_mean * means_[c];
      by_means_[c] = by_mean * weight;
      Complex* bins = by_planes_[c].bins;
      by_planes_[c].transform(tile_);
      for (int i = 0; i < BINS; ++i)
        bins[i] = bins[i] * plane_ramp(group, c, i) * splat(mirror_images<n>(i) / (n * n));
      for (Index k = 0; k < planes_; ++k) {
        const Vec unmix = unmix_[c * planes_ + k], match = dot_bins(bins, components[k].bins);
        by_weight += match * unmix;
        by_unmix_[c * planes_ + k] = match * weight;
        Complex* by_bins = by_components[k].bins;
        for (int i = 0; i < BINS; ++i)
          by_bins[i] = (c ? by_bins[i] : Complex{}) + bins[i] * (unmix * weight);
      }
    }
    return by_weight;
  }

  void variance_back(Vec by_variance) {
    for (Index i = 0; i < planes_ * planes_; ++i)
      by_unmix_[i] += by_variance * unmix_[i] * (2.f / unmix_.size());
  }

  // For the frame that was analysed last. It uses up by_components. by_pixels takes C tiles, or is
  // null.
  template <int fixed>
  void analyse_back(const Group& group, Spectrum<n>* by_components, Vec* by_aliasing,
                    Vec* by_pixels) {
    const Index planes = fixed ? fixed : planes_;
    for (Index k = 0; k < planes; ++k) {
      Complex by_down[n] = {}, by_across[m] = {};
      for (int y = 0, bin = 0; y < n; ++y)
        for (int x = 0; x < m; ++x, ++bin) {
          const Complex down = conjugate(down_[k * n + y]), across = conjugate(across_[k * n + x]);
          const Complex unmoved = Base::mixed(&mix_[k * planes], planes, work_.data(), bin);
          Complex& by_bin = by_components[k].bins[bin];
          const Complex by_ramp = by_bin * conjugate(unmoved);
          by_down[y] += by_ramp * across;
          by_across[x] += by_ramp * down;
          by_bin = by_bin * (down * across);
        }
      for (int y = 0; y < n; ++y) by_aliasing[2 * k * n + y] += dot(by_down[y], to_aliases_[0][y]);
      for (int x = 0; x < m; ++x)
        by_aliasing[(2 * k + 1) * n + x] += dot(by_across[x], to_aliases_[1][x]);
      for (Index c = 0; c < planes; ++c)
        by_mix_[k * planes + c] += dot_bins(by_components[k].bins, work_[c].bins);
    }
    for (Index c = 0; by_pixels && c < planes; ++c, by_pixels += n * n) {
      for (int i = 0; i < BINS; ++i) {
        Complex sum = {};
        for (Index k = 0; k < planes; ++k) sum += by_components[k].bins[i] * mix_[k * planes + c];
        by_planes_[0].bins[i] =
            sum * conjugate(plane_ramp(group, c, i)) * splat(1 / mirror_images<n>(i));
      }
      by_planes_[0].invert(by_pixels);
      Vec total = {};
      for (int i = 0; i < n * n; ++i)
        total += by_pixels[i] *= windows_[0][i / n] * windows_[1][i % n];
      by_means_[c] -= total;
    }
  }

  // The last step: through the colour basis to the noise, and to the reference's pixels.
  void start_back(const Group& group, const MergeGradients& by, Vec* by_pixels) {
    std::vector<Vec> by_scales(planes_), by_normal(planes_);
    const auto scale = [&](Index c) { return deviations_[c] * (n / 2.f); };
    const auto colour = [&](Index c) { return level(c) / deviations_[c] + Base::GREY_PRIOR; };
    Vec normal_power = {}, colour_power = {}, radial = {};
    for (const Vec part : normal_) normal_power += square(part);
    for (Index k = 0; k < planes_; ++k) {
      const float* grey = tables_.grey_basis + k * planes_;
      Vec along = {}, by_along = {};
      for (Index c = 0; c < planes_; ++c) along += grey[c] * normal_[c] * 2 / normal_power;
      for (Index c = 0; c < planes_; ++c) {
        const Vec by_mix = by_mix_[k * planes_ + c] / scale(c);
        const Vec by_unmix = by_unmix_[c * planes_ + k], by_basis = by_mix + by_unmix * scale(c);
        by_scales[c] += (grey[c] - along * normal_[c]) * (by_unmix - by_mix / scale(c));
        by_along -= by_basis * normal_[c];
        by_normal[c] -= by_basis * along;
      }
      for (Index c = 0; c < planes_; ++c)
        by_normal[c] += by_along * (grey[c] - along * normal_[c]) * 2 / normal_power;
    }
    for (Index c = 0; c < planes_; ++c) {
      colour_power += square(colour(c));
      radial += colour(c) * by_normal[c];
    }
    for (Index c = 0; c < planes_; ++c) {
      const Vec deviation = deviations_[c], shot = group.shot(c);
      const Vec by_colour = (by_normal[c] - colour(c) * radial / colour_power) / sqrt(colour_power);
      const Vec by_deviation = by_scales[c] * (n / 2.f) - by_colour * level(c) / square(deviation);
      const Vec by_variance = shot * level(c) + group.read(c) >= LEAST_VARIANCE
                                  ? by_deviation / (2 * deviation) : Vec{};
      store_for_tiles(group, by.shot, group.burst * planes_ + c, by_variance * level(c));
      store_for_tiles(group, by.read, group.burst * planes_ + c, by_variance);
      const Vec by_level = means_[c] >= 0 ? by_colour / deviation + by_variance * shot : Vec{};
      const Vec by_sum = (by_means_[c] + by_level) / float(n * n / 4);
      for (int i = 0; by_pixels && i < n * n; ++i)
        by_pixels[c * n * n + i] += by_sum * (window(i) * window(i));
    }
  }

 private:
  static INLINE Vec dot_bins(const Complex* first, const Complex* second) {
    Complex sums[2] = {};  // Four sums do not wait for each other.
    for (int i = 0; i < BINS; i += 2)
      UNROLL for (int j = 0; j < 2; ++j)
        sums[j] += {first[i + j].re * second[i + j].re, first[i + j].im * second[i + j].im};
    return sums[0].re + sums[0].im + sums[1].re + sums[1].im;
  }

  // Sets tile_ to the group's tiles of a plane, with 0 outside it and in the spare lanes.
  void cut(const Group& group, const float* plane) {
    const Index top = (group.row - 1) * n / 2, left = (group.first_column - 1) * n / 2;
    for (int y = 0; y < n; ++y) {
      float line[(LANES + 1) * n / 2] = {};
      const Index first = std::max<Index>(left, 0);
      const Index end = std::min<Index>(left + (LANES + 1) * n / 2, job_.width);
      if (top + y >= 0 && top + y < job_.height)
        std::copy_n(plane + (top + y) * job_.width + first, end - first, line + (first - left));
      UNROLL for (int x = 0; x < n; x += LANES) {
        Vec* pixels = tile_ + y * n + x;
        UNROLL for (int lane = 0; lane < LANES; ++lane)
          pixels[lane] = load(line + lane * n / 2 + x);
        transpose(pixels);
      }
    }
  }

  std::vector<Spectrum<n>> by_planes_;
  std::vector<Vec> by_means_, by_mix_, by_unmix_;
};
