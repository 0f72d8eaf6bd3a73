// A and its transpose for one plane of one block, as a filter along the rows and one down them.
// Twin: resolving/sampling.py
#pragma once

#include "piece.h"

namespace resolving {

// sinc(a) sinc(a / 3): the second by Taylor's series, and the first from it by the triple angle.
INLINE Vec lanczos(Vec a) {
  const Vec q = square(a * float(PI / 3));
  Vec third = splat(1);
  UNROLL for (int n = 16; n > 0; n -= 2) third = 1 - q * (1.f / (n * (n + 1))) * third;
  return abs(a) < 3 ? square(third) * (1 - (4.f / 3) * q * square(third)) : Vec{};
}

template <class L>
struct Taps {
  Vec weights[L::TAPS];

  Taps() = default;

  explicit Taps(Vec fraction) {
    constexpr int POINTS = L::TAPS + L::SCALE - 1;
    Vec kernel[POINTS], sum = {};
    UNROLL for (int i = 0; i < POINTS; ++i) kernel[i] =
        lanczos(float(i - L::MARGIN - (L::SCALE - 1)) + L::STRIDE * fraction);
    UNROLL for (int t = 0; t < L::TAPS; ++t) sum += weights[t] =
        L::SCALE == 1 ? kernel[t] : kernel[t] + kernel[t + L::SCALE - 1];
    sum = 1 / sum;
    for (Vec& weight : weights) weight *= sum;
  }

  static Taps slopes(Vec fraction) {
    constexpr float STEP = 0.5f / L::PERIOD;
    Taps after(fraction + STEP), before(fraction - STEP);
    for (int t = 0; t < L::TAPS; ++t)
      after.weights[t] = (after.weights[t] - before.weights[t]) * L::PERIOD;
    return after;
  }

  Taps bound() const {
    Taps sizes;
    Vec sum = {};
    for (int t = 0; t < L::TAPS; ++t) sum += sizes.weights[t] = abs(weights[t]);
    for (Vec& weight : sizes.weights) weight *= sum;
    return sizes;
  }
};

template <class L>
struct Sampler {
  // The pixels that the samples of one row or column see.
  static constexpr int SPAN = (BLOCK - 1) * L::STRIDE + L::TAPS;
  using Half = Vec[SPAN][BLOCK];

  // The first pixel that a plane of the block (y, x) sees, in its colour's field.
  static Vec* corner(const Piece& piece, const Field* fields, int plane, Index y, Index x) {
    const Index down = L::PERIOD == 2 ? piece.red_row ^ (plane / 2) : 0;
    const Index along = L::PERIOD == 2 ? piece.red_column ^ (plane % 2) : 0;
    return fields[L::colour(plane)][y * L::SIDE + down * L::SCALE - L::MARGIN] + x * L::SIDE +
           along * L::SCALE - L::MARGIN;
  }

  static void sample(const Taps<L>* taps, const Vec* pixels, Index stride, Samples& samples) {
    Half half;
    const Taps<L> rows = taps[0], columns = taps[1];
    for (int y = 0; y < SPAN; ++y, pixels += stride) gather<1>(columns, pixels, half[y]);
    for (int x = 0; x < BLOCK; ++x) gather<BLOCK>(rows, &half[0][x], &samples[0][x]);
  }

  // Adds to the pixels.
  static void spread(const Taps<L>* taps, const Samples& samples, Vec* pixels, Index stride) {
    Half half;
    const Taps<L> rows = taps[0], columns = taps[1];
    for (int x = 0; x < BLOCK; ++x) scatter<BLOCK, false>(rows, &samples[0][x], &half[0][x]);
    for (int y = 0; y < SPAN; ++y, pixels += stride) scatter<1, true>(columns, half[y], pixels);
  }

 private:
  template <int step>
  static INLINE void gather(const Taps<L>& taps, const Vec* __restrict pixels,
                            Vec* __restrict samples) {
    Vec sums[BLOCK] = {};
    UNROLL for (int t = 0; t < L::TAPS; ++t) {
      UNROLL for (int i = 0; i < BLOCK; ++i) sums[i] +=
          taps.weights[t] * pixels[(i * L::STRIDE + t) * step];
    }
    UNROLL for (int i = 0; i < BLOCK; ++i) samples[i * step] = sums[i];
  }

  template <int step, bool add>
  static INLINE void scatter(const Taps<L>& taps, const Vec* __restrict samples,
                             Vec* __restrict pixels) {
    _Pragma("GCC unroll 64") for (int at = 0; at < SPAN; ++at) {
      Vec sum = add ? pixels[at * step] : Vec{};
      UNROLL for (int i = 0; i < BLOCK; ++i) {
        const int t = at - i * L::STRIDE;
        if (t >= 0 && t < L::TAPS) sum += taps.weights[t] * samples[i * step];
      }
      pixels[at * step] = sum;
    }
  }
};

}  // namespace resolving
