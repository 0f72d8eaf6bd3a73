// The vector type and its arithmetic. Every kernel gives each lane a tile of its own, so the
// code reads like that of a single tile and serves any vector width.
#pragma once

#include <cstdint>
#include <cstring>
#include <utility>

#define INLINE inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 32")

#if defined(__AVX512F__)
constexpr int LANES = 16;
#elif defined(__AVX2__)
constexpr int LANES = 8;
#else
constexpr int LANES = 4;
#endif

using Index = std::int64_t;
using Vec = float __attribute__((vector_size(4 * LANES)));
using Ints = std::int32_t __attribute__((vector_size(4 * LANES)));

constexpr float LARGEST = 1e10f;  // as in core/precision.py
constexpr double PI = 3.14159265358979323846;

INLINE Vec splat(float value) { return value - Vec{}; }
INLINE Vec min(Vec a, Vec b) { return b < a ? b : a; }
INLINE Vec max(Vec a, Vec b) { return b > a ? b : a; }
INLINE Vec min(Vec a, float b) { return min(a, splat(b)); }
INLINE Vec max(Vec a, float b) { return max(a, splat(b)); }
INLINE Vec clamp(Vec a, float low, float high) { return min(max(a, low), high); }
INLINE Vec abs(Vec a) { return (Vec)((Ints)a & 0x7fffffff); }
INLINE Vec square(Vec a) { return a * a; }
INLINE Vec finite_or_0(Vec a) { return abs(a) <= LARGEST ? a : Vec{}; }
INLINE void store(float* to, Vec a) { std::memcpy(to, &a, sizeof a); }

INLINE Vec load(const float* from) {
  Vec a;
  std::memcpy(&a, from, sizeof a);
  return a;
}

template <class Value>
INLINE Vec each_lane(Value value) {
  Vec a = {};
  for (int lane = 0; lane < LANES; ++lane) a[lane] = value(lane);
  return a;
}

INLINE bool any(Ints mask) {
  int found = 0;
  for (int lane = 0; lane < LANES; ++lane) found |= mask[lane];
  return found;
}

INLINE float sum_of_lanes(Vec a) {
  float sum = 0;
  for (int lane = 0; lane < LANES; ++lane) sum += a[lane];
  return sum;
}

INLINE Vec sqrt(Vec a) {
  return each_lane([&](int lane) { return __builtin_sqrtf(a[lane]); });
}

// For positive normal numbers: a = 2^e m with m near 1, and log m = 2 atanh((m - 1) / (m + 1)).
INLINE Vec log(Vec a) {
  constexpr int ROOT_HALF = 0x3f3504f3;
  const Ints bits = (Ints)abs(a) - ROOT_HALF;
  const Vec m = (Vec)((bits & 0x7fffff) + ROOT_HALF), s = (m - 1) / (m + 1), q = s * s;
  const Vec series = s * (2 + q * (2 / 3.f + q * (2 / 5.f + q * (2 / 7.f))));
  return __builtin_convertvector(bits >> 23, Vec) * 0.69314718f + series;
}

// exp a = 2^e exp r with |r| < 0.35, by Taylor's series. It saturates where |a| passes 40.
INLINE Vec exp(Vec a) {
  constexpr float ROUNDER = 12582912;  // 1.5 * 2^23: a sum with it has no fraction left
  a = clamp(a, -40, 40);
  const Vec shifted = a * 1.44269504f + ROUNDER, r = a - (shifted - ROUNDER) * 0.69314718f;
  const Vec tail = 1 / 6.f + r * (1 / 24.f + r * (1 / 120.f + r * (1 / 720.f)));
  return (1 + r * (1 + r * (0.5f + r * tail))) * (Vec)((((Ints)shifted + 127) & 0xff) << 23);
}

INLINE Vec sigmoid(Vec odds) { return 1 / (1 + exp(-odds)); }

struct Complex {
  Vec re, im;

  Complex() = default;
  INLINE Complex(Vec real, Vec imaginary) : re(real), im(imaginary) {}
  // GCC copies a plain struct in pieces of 16 bytes, and a load of a whole vector then stalls.
  INLINE Complex(const Complex& other) : re(other.re), im(other.im) {}
  INLINE Complex& operator=(const Complex& other) { return re = other.re, im = other.im, *this; }
};

INLINE Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
INLINE Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
INLINE Complex operator*(Complex a, Vec b) { return {a.re * b, a.im * b}; }
INLINE Complex operator*(Complex a, Complex b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
INLINE void operator+=(Complex& a, Complex b) { a = a + b; }
INLINE Complex conjugate(Complex a) { return {a.re, -a.im}; }
INLINE Vec dot(Complex a, Complex b) { return a.re * b.re + a.im * b.im; }
INLINE Vec power(Complex a) { return a.re * a.re + a.im * a.im; }

// exp(i angle) for |angle| up to 0.2.
INLINE Complex small_rotation(Vec angle) {
  const Vec q = angle * angle;
  return {1 - q * (0.5f - q * (1 / 24.f - q / 720)), angle * (1 - q * (1 / 6.f - q / 120))};
}

// One round of a transpose. Each is a single instruction on x86 and ARM: the rounds of 1 and 2
// lanes interleave within groups of four, and wider rounds exchange whole groups.
constexpr int source_lane(int width, int upper, int lane) {
  const int other = lane & width ? LANES : 0;
  if (width >= 4) return other + (lane & ~width) + upper * width;
  return other + (lane & ~3) + 2 * upper + (width == 1 ? (lane & 3) / 2 : lane & 1);
}

template <int width, int upper, int... lane>
INLINE Vec interleave(Vec a, Vec b, std::integer_sequence<int, lane...>) {
#ifdef __clang__
  return __builtin_shufflevector(a, b, source_lane(width, upper, lane)...);
#else
  return __builtin_shuffle(a, b, Ints{source_lane(width, upper, lane)...});
#endif
}

template <int width = 1>
INLINE void transpose(Vec* rows) {
  if constexpr (width < LANES) {
    constexpr auto lanes = std::make_integer_sequence<int, LANES>();
    UNROLL for (int i = 0; i < LANES; ++i) {
      if (i & width) continue;
      const Vec a = rows[i], b = rows[i + width];
      rows[i] = interleave<width, 0>(a, b, lanes);
      rows[i + width] = interleave<width, 1>(a, b, lanes);
    }
    // The first two rounds leave the middle rows of each four in each other's place.
    if constexpr (width == 2) {
      UNROLL for (int i = 0; i < LANES; i += 4) std::swap(rows[i + 1], rows[i + 2]);
    }
    transpose<2 * width>(rows);
  }
}

// Lane i of the result is the sum of rows[i]. It uses up the rows.
template <int width = 1>
INLINE Vec sum_each(Vec* rows) {
  if constexpr (width == LANES) {
    return rows[0];
  } else {
    constexpr auto lanes = std::make_integer_sequence<int, LANES>();
    UNROLL for (int i = 0; i < LANES; i += 2 * width)
      rows[i] = interleave<width, 0>(rows[i], rows[i + width], lanes) +
                interleave<width, 1>(rows[i], rows[i + width], lanes);
    return sum_each<2 * width>(rows);
  }
}
