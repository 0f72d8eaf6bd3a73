// Distances between tiles and places in their search areas. Here a vector holds part of a row of
// one tile; only the results have a tile in each lane. Loads may run a vector past a square.
// Twin: alignment/distances.py
#pragma once

#include "../common/squares.h"

// All bits in the lanes below `count`.
INLINE Ints first_lanes(Index count) {
  return each_lane([](int lane) { return lane; }) < float(count);
}

// Partial sums for `count` places of an area that lie one below the other.
template <int norm, int count, bool ragged>
INLINE void add_columns(const float* tile, Index tile_stride, const float* area, Index area_stride,
                        Index size, Ints mask, Vec* sums) {
  Vec rows[count];
  UNROLL for (int i = 1; i < count; ++i, area += area_stride) rows[i] = load(area);
  _Pragma("GCC unroll 16") for (Index y = 0; y < size; ++y) {
    UNROLL for (int i = 1; i < count; ++i) rows[i - 1] = rows[i];
    rows[count - 1] = load(area + y * area_stride);
    const Vec own = load(tile + y * tile_stride);
    UNROLL for (int i = 0; i < count; ++i) {
      const Vec difference = ragged ? (Vec)((Ints)(rows[i] - own) & mask) : rows[i] - own;
      sums[i] += norm == 1 ? abs(difference) : square(difference);
    }
  }
}

// The distances at (y, x) to (y + count - 1, x) go to every `step`th of `distances`. They are 0 in
// the lanes that are not `wanted`. `fixed` is the tiles' size if the compiler may count on it.
template <int norm, int fixed, int count>
void distances_down(const Squares& tiles, const Squares& areas, Index y, Index x, Ints wanted,
                    Vec* distances, Index step) {
  const Index size = fixed ? fixed : tiles.size, whole = size / LANES * LANES;
  const Ints mask = first_lanes(size - whole);
  // Where the next tile has the same guess, its left half is this tile's right half.
  const Index half = size % (2 * LANES) ? 0 : size / 2;
  Vec partial[count][LANES], right[count] = {};
  for (int lane = 0; lane < LANES; ++lane) {
    const float *tile = tiles.corner(lane), *area = areas.corner(lane) + y * areas.stride + x;
    const auto add = [&](Index start, Index stop, Vec* sums) __attribute__((always_inline)) {
      for (Index i = start; wanted[lane] && i < stop; i += LANES)
        add_columns<norm, count, false>(tile + i, tiles.stride, area + i, areas.stride, size, mask,
                                        sums);
    };
    Vec sums[count] = {};
    if (lane && half && wanted[lane] && wanted[lane - 1] && tiles.overlaps_last(lane, half) &&
        areas.overlaps_last(lane, half)) {
      UNROLL for (int i = 0; i < count; ++i) sums[i] = right[i];
    } else {
      add(0, half, sums);
    }
    UNROLL for (int i = 0; i < count; ++i) right[i] = Vec{};
    add(half, whole, right);
    if (wanted[lane] && whole < size)
      add_columns<norm, count, true>(tile + whole, tiles.stride, area + whole, areas.stride, size,
                                     mask, sums);
    UNROLL for (int i = 0; i < count; ++i) partial[i][lane] = sums[i] + right[i];
  }
  for (int i = 0; i < count; ++i) distances[i * step] = sum_each(partial[i]);
}

// Row by row, for every place in the areas.
template <int norm, int fixed = 0>
void all_distances(const Squares& tiles, const Squares& areas, Ints wanted, Vec* distances) {
  if (!fixed && tiles.size == 16) return all_distances<norm, 16>(tiles, areas, wanted, distances);
  constexpr decltype(&distances_down<norm, fixed, 1>) by_count[] = {
      distances_down<norm, fixed, 1>, distances_down<norm, fixed, 2>,
      distances_down<norm, fixed, 3>, distances_down<norm, fixed, 4>,
      distances_down<norm, fixed, 5>};
  const Index side = areas.size - tiles.size + 1;
  for (Index y = 0; y < side; y += 5)
    for (Index x = 0; x < side; ++x)
      by_count[std::min<Index>(side - y, 5) - 1](tiles, areas, y, x, wanted,
                                                 distances + y * side + x, side);
}

// The sum of squares of each tile about its mean.
inline Vec tile_energy(const Squares& tiles) {
  Vec sums[LANES], energies[LANES];
  for (int lane = 0; lane < LANES; ++lane) {
    const float* tile = tiles.corner(lane);
    Vec sum = {}, energy = {};
    for (Index x = 0; x < tiles.size; x += LANES) {
      const Ints mask = first_lanes(tiles.size - x);
      for (Index y = 0; y < tiles.size; ++y) {
        const Vec contrast = (Vec)((Ints)(load(tile + y * tiles.stride + x) - tile[0]) & mask);
        sum += contrast, energy += square(contrast);
      }
    }
    sums[lane] = sum, energies[lane] = energy;
  }
  return sum_each(energies) - square(sum_each(sums)) / float(tiles.size * tiles.size);
}
