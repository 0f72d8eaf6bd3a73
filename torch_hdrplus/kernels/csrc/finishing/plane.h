// One channel of a part of the picture, and the loops over it.
//
// A plane is addressed by the whole picture's rows and columns, so a stage only has to ask for a
// larger box from the stage before. The loops are plain, and the compiler vectorises them.
// Twin: finishing/stencils.py
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <utility>
#include <vector>

#include "../common/lanes.h"

namespace finishing {

inline Index floor_divide(Index a, Index b) { return a / b - (a % b < 0); }

struct Box {
  Index top, left, rows, columns;

  Index bottom() const { return top + rows; }
  Index right() const { return left + columns; }
  Box grown(Index by) const { return {top - by, left - by, rows + 2 * by, columns + 2 * by}; }
  Box in_pixels(Index side) const { return {top * side, left * side, rows * side, columns * side}; }
  Box in_units(Index side) const {
    const Index y = floor_divide(top, side), x = floor_divide(left, side);
    return {y, x, floor_divide(bottom() - 1, side) + 1 - y,
            floor_divide(right() - 1, side) + 1 - x};
  }
};

class Plane {
 public:
  // A loop may run this far beyond the end of a row, into values that nothing uses.
  static constexpr Index SLACK = 64;

  // Fresh memory costs a page fault for every thousand pixels. While one of these lives, its
  // thread's planes leave their memory to the next.
  struct Recycling {
    Recycling() { spare().reserve(64); }
    ~Recycling() { std::vector<std::vector<float>>().swap(spare()); }
  };

  Box box;

  explicit Plane(Box area) : box(area), stride_((area.columns + SLACK - 1) / SLACK * SLACK + 16) {
    if (!spare().empty()) {
      memory_ = std::move(spare().back());
      spare().pop_back();
    }
    const std::size_t size = box.rows * stride_ + SLACK + 16;
    if (memory_.size() < size) memory_ = std::vector<float>(size + size / 8);
    // Rows begin on cache lines.
    first_ = memory_.data() + (-reinterpret_cast<std::uintptr_t>(memory_.data()) % 64) / 4;
  }
  Plane(Plane&&) = default;
  Plane& operator=(Plane&&) = default;
  ~Plane() {
    if (!memory_.empty() && spare().size() < spare().capacity())
      spare().push_back(std::move(memory_));
  }

  float& operator()(Index y, Index x) const {
    return first_[(y - box.top) * stride_ + (x - box.left)];
  }

 private:
  static std::vector<std::vector<float>>& spare() {
    thread_local std::vector<std::vector<float>> blocks;
    return blocks;
  }

  Index stride_;
  std::vector<float> memory_;
  float* first_;
};

// Calls `work(y, x)` for each pixel. No call may read what another one writes.
template <class Work>
[[gnu::flatten]] inline void each(Box box, Work work) {
  const Index bottom = box.bottom(), right = box.right();
  for (Index y = box.top; y < bottom; ++y) {
#if defined(__clang__)
#pragma clang loop vectorize(assume_safety)
#elif defined(__GNUC__)
#pragma GCC ivdep
#endif
    for (Index x = box.left; x < right; ++x) work(y, x);
  }
}

template <class Value>
inline Plane make(Box box, Value value) {
  Plane result(box);
  each(box, [&](Index y, Index x) { result(y, x) = value(y, x); });
  return result;
}

// These give NaN for a NaN in the first place, as torch does.
inline float lesser(float a, float b) { return b < a ? b : a; }
inline float greater(float a, float b) { return a < b ? b : a; }
inline float relu(float a) { return greater(a, 0); }
inline float unit(float a) { return lesser(relu(a), 1); }
inline float square(float a) { return a * a; }
inline float mix(float a, float b, float share) { return a + share * (b - a); }

template <class To, class From>
inline To same_bits(From from) {
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

// `base ** exponent` for a positive base, to about 1e-6. The library's pow is not vectorised.
INLINE float power(float base, float exponent) {
  // base = 2^whole * m, with m within a factor of sqrt(2) of 1; log(m) = 2 atanh(z).
  const std::uint32_t bits = same_bits<std::uint32_t>(base);
  const std::int32_t whole = static_cast<std::int32_t>(bits - 0x3f3504f3u) >> 23;
  const float m = same_bits<float>(bits - (static_cast<std::uint32_t>(whole) << 23));
  const float z = (m - 1) / (m + 1), zz = z * z;
  const float log2 = whole + 2.88539008f * z * (1 + zz * (1.f / 3 + zz * (1.f / 5 + zz / 7)));
  const float wanted = greater(-100, lesser(100, exponent * log2));
  const std::int32_t biased = static_cast<std::int32_t>(wanted + 127.5f);
  const float t = (wanted - (biased - 127)) * 0.69314718f;
  const float tail = 1.f / 6 + t * (1.f / 24 + t * (1.f / 120 + t * (1.f / 720)));
  return same_bits<float>(biased << 23) * (1 + t * (1 + t * (0.5f + t * tail)));
}

// `value` filtered both ways with [1, middle, 1], its taps `step` apart.
template <class Value>
INLINE float sum_3x3(const Value& value, Index y, Index x, Index step = 1, float middle = 1) {
  const auto column = [&](Index at) {
    return value(y - step, at) + value(y + step, at) + middle * value(y, at);
  };
  return column(x - step) + column(x + step) + middle * column(x);
}

inline Plane blurred(const Plane& plane, Index step) {
  return make(plane.box.grown(-step),
              [&](Index y, Index x) { return sum_3x3(plane, y, x, step, 2) / 16; });
}

// A channel that Python owns, with contiguous rows.
struct Grid {
  const float* values;
  Box box;

  float operator()(Index y, Index x) const { return values[y * box.columns + x]; }
  Grid channel(Index index) const { return {values + index * box.rows * box.columns, box}; }
};

// Bilinear samples of `source` at `row_at(y)` and `column_at(x)`, clamped to it.
template <class Source, class RowAt, class ColumnAt>
inline Plane resample(const Source& source, Box box, RowAt row_at, ColumnAt column_at) {
  struct Tap {
    Index below, above;
    float share;
  };
  const auto tap = [](double at, Index first, Index count) {
    at = std::clamp<double>(at, first, first + count - 1);
    const Index below = static_cast<Index>(std::floor(at));
    return Tap{below, std::min(below + 1, first + count - 1), static_cast<float>(at - below)};
  };
  std::vector<Tap> rows(box.rows), columns(box.columns);
  for (Index x = 0; x < box.columns; ++x)
    columns[x] = tap(column_at(box.left + x), source.box.left, source.box.columns);
  Index first = source.box.bottom(), last = source.box.top;
  for (Index y = 0; y < box.rows; ++y) {
    rows[y] = tap(row_at(box.top + y), source.box.top, source.box.rows);
    first = std::min(first, rows[y].below);
    last = std::max(last, rows[y].above);
  }
  // The slow gather along the rows goes first, while there are few of them.
  const Plane wide = make({first, box.left, last - first + 1, box.columns}, [&](Index y, Index x) {
    const Tap& at = columns[x - box.left];
    return mix(source(y, at.below), source(y, at.above), at.share);
  });
  Plane result(box);
  for (Index y = box.top; y < box.bottom(); ++y) {
    const Tap at = rows[y - box.top];
    each({y, box.left, 1, box.columns}, [&](Index, Index x) {
      result(y, x) = mix(wide(at.below, x), wide(at.above, x), at.share);
    });
  }
  return result;
}

// The position of a pixel, counted in cells of `side` pixels; a cell's centre is a whole number.
inline double in_cells(Index pixel, Index side) { return (pixel + 0.5) / side - 0.5; }

struct Colours {
  Plane red, green, blue;

  explicit Colours(Box box) : red(box), green(box), blue(box) {}
};

}  // namespace finishing
