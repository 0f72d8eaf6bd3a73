// Tiles to aligned, whitened spectra of colour components, and back.
// Twin: merging/adaptive/equations.py
#pragma once

#include "exposure.h"
#include "fft.h"

// The fields up to `blur` are those of merging/adaptive/coefficients.py.
struct AdaptiveTables {
  const float *aliasing, *trust_bias, *trust_weights;
  const float *keep_bias, *keep_weights, *keep_offset, *droppable, *blend;
  const float *points, *spectrum, *tolerance, *blur;  // or null
  const float *plane_ramps, *grey_basis, *point;    // as in merging/adaptive/equations.py
  const float *shadows, *frame_weights, *openness;  // as in merging/adaptive/shadows.py, or null
};

constexpr float LEAST_VARIANCE = 1e-13f;

template <int n>
class Analysis {
 public:
  static constexpr int m = n / 2 + 1, BINS = n * m;

  Analysis(const MergeJob& job, const AdaptiveTables& tables)
      : job_(job), tables_(tables), planes_(job.planes), squares_(n, job.width), work_(planes_),
        means_(planes_), deviations_(planes_), normal_(planes_), mix_(planes_ * planes_),
        unmix_(mix_), down_(planes_ * n), across_(down_), values_(planes_) {
    for (int i = 0; i < n; ++i) {
      sines_[i] = std::sin(PI / n * (i + 0.5));
      cosines_[i] = std::cos(PI / n * (i + 0.5));
    }
  }

  // Finds the level, the noise and the colour of the reference's tiles.
  void start(const Group& group) {
    Vec length = {}, normal_power = {};
    const auto scale = [&](Index c) { return deviations_[c] * (n / 2.f); };
    for (Index c = 0; c < planes_; ++c) {
      means_[c] = windowed_mean(group, c);
      deviations_[c] = sqrt(max(group.shot(c) * level(c) + group.read(c), LEAST_VARIANCE));
      normal_[c] = level(c) / deviations_[c] + GREY_PRIOR;
      length += square(normal_[c]);
    }
    for (Vec& part : normal_) {
      part = part / sqrt(length) + 1 / std::sqrt(float(planes_));
      normal_power += square(part);
    }
    for (Index k = 0; k < planes_; ++k) {
      const float* grey = tables_.grey_basis + k * planes_;
      Vec along = {};
      for (Index c = 0; c < planes_; ++c) along += grey[c] * normal_[c];
      along *= 2 / normal_power;
      for (Index c = 0; c < planes_; ++c) {
        const Vec basis = grey[c] - along * normal_[c];
        mix_[k * planes_ + c] = basis / scale(c);
        unmix_[c * planes_ + k] = basis * scale(c);
      }
    }
  }

  // The frame's noise variance over the reference's, and whether it can be used at all.
  std::pair<Vec, Vec> noise_ratio(const Group& group, Index frame) {
    if (!job_.bracket) return {splat(1), splat(1)};
    const Exposure exposure(group, frame);
    Vec variance = {};
    for (Index c = 0; c < planes_; ++c) variance += exposure.variance(c, level(c));
    return {variance / float(planes_), exposure.usable<n>(squares_)};
  }

  // Hands use(bin, component, value) every bin of a frame, all components of a bin in a row.
  // `fixed` is the number of planes if the compiler may count on it, else 0.
  template <int fixed, class Use>
  INLINE void analyse(const Group& group, Index frame, Use use) {
    const Index planes = fixed ? fixed : planes_;
    transform_planes(group, frame);
    const Spectrum<n>* work = work_.data();
    const Complex *down = down_.data(), *across = across_.data();
    const Vec* mix = mix_.data();
    Complex in_registers[fixed + 1], *values = fixed ? in_registers : values_.data();
    for (int y = 0, bin = 0; y < n; ++y)
      for (int x = 0; x < m; ++x, ++bin) {
        UNROLL for (Index c = 0; c < planes; ++c) values[c] = work[c].bins[bin];
        UNROLL for (Index k = 0; k < planes; ++k) {
          Complex sum = values[0] * mix[k * planes];
          for (Index c = 1; c < planes; ++c) sum = sum + values[c] * mix[k * planes + c];
          use(bin, k, sum * (down[k * n + y] * across[k * n + x]));
        }
      }
  }

  // The spectra of the planes. `use` may store over the bin that it is given, and so stay in cache.
  Spectrum<n>* workspace() { return work_.data(); }

  // The mean square of the way back from components to planes.
  Vec variance() const {
    Vec sum = {};
    for (const Vec entry : unmix_) sum += square(entry);
    return sum / float(unmix_.size());
  }

  void synthesise(const Group& group, const Spectrum<n>* components, Vec weight, Strip<n>& strip) {
    for (Index c = 0; c < planes_; ++c) {
      for (int bin = 0; bin < BINS; ++bin)
        work_[0].bins[bin] = mixed(&unmix_[c * planes_], planes_, components, bin) *
                             conjugate(plane_ramp(group, c, bin));
      work_[0].invert(tile_);
      for (int i = 0; i < n * n; ++i)
        tile_[i] = (tile_[i] / float(n * n) + means_[c] * window(i)) * (window(i) * weight);
      strip.add(group, c, tile_);
    }
    for (int i = 0; i < n * n; ++i) tile_[i] = window(i) * (window(i) * weight);
    strip.add(group, planes_, tile_);
  }

  float window(int pixel) const { return sines_[pixel / n] * sines_[pixel % n]; }

 protected:
  static constexpr float GREY_PRIOR = 0.1f;

  static INLINE Complex mixed(const Vec* row, Index planes, const Spectrum<n>* spectra, int bin) {
    Complex sum = spectra[0].bins[bin] * row[0];
    for (Index c = 1; c < planes; ++c) sum = sum + spectra[c].bins[bin] * row[c];
    return sum;
  }

  Vec level(Index plane) const { return max(means_[plane], 0); }

  INLINE Complex plane_ramp(const Group& group, Index plane, int bin) const {
    const float* parts = tables_.plane_ramps + ((group.burst * planes_ + plane) * BINS + bin) * 2;
    return {splat(parts[0]), splat(parts[1])};
  }

  Vec windowed_mean(const Group& group, Index plane) {
    group.aim(squares_, job_.reference, plane);
    Vec total = {}, pixels[n];
    for (int y = 0; y < n; ++y) {
      squares_.read<n>(y, pixels);
      Vec sum = {};
      UNROLL for (int x = 0; x < n; ++x) sum += pixels[x] * (sines_[x] * sines_[x]);
      total += sum * (sines_[y] * sines_[y]);
    }
    return total / float(n * n / 4);
  }

  void transform_planes(const Group& group, Index frame) {
    follow(group, 0, group.fraction(frame, 0), down_.data());
    follow(group, 1, group.fraction(frame, 1), across_.data());
    const Vec *down = windows_[0], *across = windows_[1];
    const float ceiling = Exposure(group, frame).ceiling();
    for (Index c = 0; c < planes_; ++c) {
      const Vec mean = means_[c];
      Spectrum<n>& spectrum = work_[c];
      group.aim(squares_, frame, c);
      spectrum.transform(
          [&](int y, Vec* pixels) {
            squares_.read<n>(y, pixels);
            if (ceiling < INFINITY) {
              UNROLL for (int x = 0; x < n; ++x) pixels[x] = min(pixels[x], ceiling);
            }
            UNROLL for (int x = 0; x < n; ++x) pixels[x] =
                (pixels[x] - mean) * (down[y] * across[x]);
          },
          [&](int y, int x, Complex bin) {
            squares_.prefetch<n>(x * n + y);
            spectrum.bins[y * m + x] = bin * plane_ramp(group, c, y * m + x);
          });
    }
  }

  // Along one axis: the window moved by a fraction of a pixel, and each component's ramp back.
  void follow(const Group& group, int axis, Vec fraction, Complex* ramps) {
    Vec* window = windows_[axis];
    const Complex rotation = small_rotation(fraction * float(PI / n));
    for (int i = 0; i < n; ++i) window[i] = sines_[i] * rotation.re - cosines_[i] * rotation.im;
    Complex ramp[n], *to_alias = to_aliases_[axis];
    phase_ramp<n>(fraction, ramp);
    const Complex period = ramp[n / 2] * ramp[n / 2];
    to_alias[0] = Complex{};
    for (int i = 1; i < n; ++i)
      to_alias[i] = ramp[i] * (i > n / 2 ? period : conjugate(period)) - ramp[i];
    for (Index k = 0; k < planes_; ++k) {
      const float* shares = tables_.aliasing + ((group.burst * planes_ + k) * 2 + axis) * n;
      for (int i = 0; i < n; ++i) ramps[k * n + i] = ramp[i] + to_alias[i] * splat(shares[i]);
    }
  }

  const MergeJob& job_;
  const AdaptiveTables& tables_;
  const Index planes_;
  Squares squares_;
  std::vector<Spectrum<n>> work_;
  std::vector<Vec> means_, deviations_, normal_, mix_, unmix_;
  std::vector<Complex> down_, across_, values_;
  float sines_[n], cosines_[n];
  Vec tile_[n * n], windows_[2][n];
  Complex to_aliases_[2][n];
};
