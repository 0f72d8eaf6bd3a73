// One channel of a piece. The piece is cut into upright strips of whole blocks, and each lane holds
// one strip. So every lane works on a block of its own, and the loops read like those of one strip.
// Twin: resolving/neighbours.py
#pragma once

#include "../common/workers.h"

namespace resolving {

// Around a strip lie this many pixels of its neighbours, or zeros beyond the piece.
constexpr Index BORDER = 4;

// Hands out the caller's memory. Without any, it only counts.
struct Arena {
  Vec* values;
  Index taken = 0;

  Vec* take(Index count) {
    taken += count;
    return values ? values + taken - count : nullptr;
  }
};

INLINE Vec from_left(Vec a) {
  return each_lane([&](int lane) { return lane > 0 ? a[lane - 1] : 0.f; });
}

INLINE Vec from_right(Vec a) {
  return each_lane([&](int lane) { return lane + 1 < LANES ? a[lane + 1] : 0.f; });
}

struct Field {
  Vec* first = nullptr;
  Index columns = 0, border = 0, stride = 0;

  Field() = default;

  // The rows above and below start as zeros, and all else as whatever the memory held.
  Field(Arena& arena, Index rows, Index width, Index reach)
      : columns(width), border(reach), stride((width + 2 * reach) | 1) {
    Vec* values = arena.take((rows + 2 * border) * stride);
    if (!values) return;
    std::fill_n(values, border * stride, Vec{});
    std::fill_n(values + (border + rows) * stride, border * stride, Vec{});
    first = values + border * stride + border;
  }

  INLINE Vec* operator[](Index y) const { return first + y * stride; }

  void clear(Index y) const { std::fill_n((*this)[y] - border, stride, Vec{}); }

  // Copies the ends of a row into the borders of the neighbouring strips.
  void share_borders(Index y) const {
    Vec* row = (*this)[y];
    for (Index x = 0; x < border; ++x) {
      row[-1 - x] = from_left(row[columns - 1 - x]);
      row[columns + x] = from_right(row[x]);
    }
  }

  // The transpose of that: adds the borders of a row to the strips that they lie in.
  void collect_borders(Index y) const {
    Vec* row = (*this)[y];
    for (Index x = 0; x < border; ++x) {
      row[columns - 1 - x] += from_right(row[-1 - x]);
      row[x] += from_left(row[columns + x]);
    }
  }
};

template <class Value>
INLINE Vec local_mean(const Field& field, Index y, Index x, Value value) {
  Vec sum = {};
  UNROLL for (int down = -1; down <= 1; ++down) {
    const Vec* row = field[y + down] + x;
    sum += value(row[-1]) + value(row[0]) + value(row[1]);
  }
  return sum * (1.f / 9);
}

INLINE Vec local_mean(const Field& field, Index y, Index x) {
  return local_mean(field, y, x, [](Vec value) { return value; });
}

}  // namespace resolving
