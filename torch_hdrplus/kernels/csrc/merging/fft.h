// The unnormalised DFT of an n x n tile, as the n x (n/2 + 1) bins of torch.fft.rfft2.
// Twin: merging/spectrum.py
#pragma once

#include "../common/lanes.h"

// cos(2 pi k / n) by Taylor's series, so that the compiler can fold it.
constexpr float cosine(int k, int n) {
  const double angle = 2 * PI * k / n;
  double term = 1, sum = 1;
  for (int i = 2; i < 40; i += 2) sum += term *= -angle * angle / (i * (i - 1));
  return float(sum);
}

// Turns x by exp(-2 pi i k / n), and gives its sum with and its difference from `even`.
template <int n, int k>
INLINE void butterfly(Complex even, Complex x, Complex& sum, Complex& difference) {
  if constexpr (k == 0) {
    sum = even + x, difference = even - x;
  } else if constexpr (4 * k == n) {
    sum = {even.re + x.im, even.im - x.re}, difference = {even.re - x.im, even.im + x.re};
  } else {
    // With the cosine taken out, each line is made of fused multiply-adds alone.
    constexpr float c = cosine(k, n), t = cosine(n / 4 - k, n) / c;
    const Vec re = x.re + t * x.im, im = x.im - t * x.re;
    sum = {even.re + c * re, even.im + c * im}, difference = {even.re - c * re, even.im - c * im};
  }
}

template <int n, int k = 0>
INLINE void join_complex(Complex* bins) {
  butterfly<n, k>(bins[k], bins[k + n / 2], bins[k], bins[k + n / 2]);
  if constexpr (k + 1 < n / 2) join_complex<n, k + 1>(bins);
}

template <int n>
INLINE void complex_dft(const Complex* values, int stride, Complex* bins) {
  if constexpr (n == 1) {
    bins[0] = values[0];
  } else {
    complex_dft<n / 2>(values, 2 * stride, bins);
    complex_dft<n / 2>(values + stride, 2 * stride, bins + n / 2);
    join_complex<n>(bins);
  }
}

template <int n, int k = 1>
INLINE void join_real(const Complex* even, const Complex* odd, Complex* bins) {
  if constexpr (k < n / 4) {
    butterfly<n, k>(even[k], odd[k], bins[k], bins[n / 2 - k]);
    bins[n / 2 - k].im = -bins[n / 2 - k].im;
    join_real<n, k + 1>(even, odd, bins);
  }
}

// Bins 0 to n/2. The others are their mirror images.
template <int n>
INLINE void real_dft(const Vec* values, int stride, Complex* bins) {
  if constexpr (n == 2) {
    bins[0] = {values[0] + values[stride], Vec{}}, bins[1] = {values[0] - values[stride], Vec{}};
  } else {
    Complex even[n / 4 + 1], odd[n / 4 + 1];
    real_dft<n / 2>(values, 2 * stride, even);
    real_dft<n / 2>(values + stride, 2 * stride, odd);
    bins[0] = {even[0].re + odd[0].re, Vec{}}, bins[n / 2] = {even[0].re - odd[0].re, Vec{}};
    bins[n / 4] = {even[n / 4].re, -odd[n / 4].re};
    join_real<n>(even, odd, bins);
  }
}

template <int n>
struct Spectrum {
  static constexpr int m = n / 2 + 1, BINS = n * m;
  Complex bins[BINS];

  // Takes the pixels from row(y, pixels) and hands each bin to use(y, x, value), so that neither
  // has to pass through memory. `bins` is the workspace; `use` may store into the same bin.
  template <class Row, class Use>
  INLINE void transform(Row row, Use use) {
    for (int y = 0; y < n; ++y) {
      Vec pixels[n];
      row(y, pixels);
      real_dft<n>(pixels, 1, bins + y * m);
    }
    for (int x = 0; x < m; ++x) {
      Complex column[n];
      complex_dft<n>(bins + x, m, column);
      UNROLL for (int y = 0; y < n; ++y) use(y, x, column[y]);
    }
  }

  void transform(const Vec* tile) {
    const auto row = [&](int y, Vec* pixels) {
      UNROLL for (int x = 0; x < n; ++x) pixels[x] = tile[y * n + x];
    };
    transform(row, [&](int y, int x, Complex value) { bins[y * m + x] = value; });
  }

  // n² times the tile. It uses up the bins. A forward DFT gives the inverse in reverse order.
  void invert(Vec* tile) {
    Complex line[n], result[n];
    for (int x = 0; x < m; ++x) {
      complex_dft<n>(bins + x, m, result);
      UNROLL for (int y = 0; y < n; ++y) bins[y * m + x] = result[(n - y) % n];
    }
    // Two real rows at once, as the two parts of a complex one.
    for (int y = 0; y < n; y += 2) {
      const Complex *a = bins + y * m, *b = a + m;
      line[0] = {a[0].re, b[0].re}, line[n / 2] = {a[n / 2].re, b[n / 2].re};
      UNROLL for (int x = 1; x < n / 2; ++x) {
        line[x] = {a[x].re - b[x].im, a[x].im + b[x].re};
        line[n - x] = {a[x].re + b[x].im, b[x].re - a[x].im};
      }
      complex_dft<n>(line, 1, result);
      UNROLL for (int x = 0; x < n; ++x) {
        tile[y * n + x] = result[(n - x) % n].re;
        tile[y * n + n + x] = result[(n - x) % n].im;
      }
    }
  }
};

// The n factors that turn the DFT of T(p) into that of T(p + offset), for |offset| up to 1/2.
template <int n>
void phase_ramp(Vec offset, Complex* ramp) {
  ramp[0] = {splat(1), Vec{}};
  ramp[1] = small_rotation(offset * float(2 * PI / n));
  for (int k = 2; k <= n / 2; ++k) ramp[k] = ramp[k / 2] * ramp[k - k / 2];
  for (int k = 1; k < n / 2; ++k) ramp[n - k] = conjugate(ramp[k]);
}
