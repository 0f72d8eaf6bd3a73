// The L2 distances of the tiles' centres, on every other row.
// Twin: alignment/centres.py
#pragma once

#include "pooling.h"
#include "pyramid.h"

struct Centres {
  const Image &own, &other;
  Index tile;

  // Of one centre alone, with the motion rounded to whole pixels.
  float distance(Index row, Index column, Pair motion) const {
    const Index size = std::min({tile / 2, own.height, own.width}), width = own.width;
    const auto inside = [&](Index start, Index length) {
      return std::clamp<Index>(start, 0, length - size);
    };
    const Index top = inside(row * (tile / 2) - size / 2, own.height);
    const Index left = inside(column * (tile / 2) - size / 2, width);
    const float* first = own.row(top) + left;
    const float* second = other.row(inside(top + Index(std::rint(motion.y)), own.height)) +
                          inside(left + Index(std::rint(motion.x)), width);
    Vec lanes = {};
    float rest = 0;
    for (Index y = 0; y < size; y += 2, first += 2 * width, second += 2 * width) {
      Index x = 0;
      for (; x + LANES <= size; x += LANES) lanes += square(load(second + x) - load(first + x));
      for (; x < size; ++x) rest += (second[x] - first[x]) * (second[x] - first[x]);
    }
    return sum_of_lanes(lanes) + rest;
  }
};
