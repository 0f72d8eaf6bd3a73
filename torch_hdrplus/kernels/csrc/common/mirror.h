// Twin: core/tiles.py
#pragma once

#include <algorithm>
#include <cstdlib>

#include "lanes.h"

// Folds any position into [0, length), mirroring about the first and the last pixel.
inline Index mirror(Index position, Index length) {
  if (position >= 0 && position < length) return position;
  const Index period = std::max<Index>(2 * length - 2, 1), folded = std::abs(position) % period;
  return std::min(folded, period - folded);
}
