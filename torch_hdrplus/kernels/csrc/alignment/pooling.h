// Fractional motion on the finest level of one frame.
// Twin: alignment/pooling.py
// Twin: alignment/subpixel.py
#pragma once

#include "../common/workers.h"

struct Pair {
  float y, x;

  Pair operator+(Pair other) const { return {y + other.y, x + other.x}; }
  Pair operator-(Pair other) const { return {y - other.y, x - other.x}; }
  float squared() const { return y * y + x * x; }
  Pair within(float limit) const {
    return {std::clamp(y, -limit, limit), std::clamp(x, -limit, limit)};
  }
};

// A and b of the fit to a tile's 3x3 distances, over the least of them.
struct Quadratic {
  float yy, xx, xy;
  Pair b;

  // The distances lie `step` apart.
  static Quadratic fit(const float* window, Index step) {
    const float scale = 1 / std::max(window[4 * step], 1e-30f);
    float w[9];
    for (int i = 0; i < 9; ++i) w[i] = window[i * step] * scale;
    const float top = w[0] + 2 * w[1] + w[2], middle = w[3] + 2 * w[4] + w[5];
    const float bottom = w[6] + 2 * w[7] + w[8], left = w[0] + 2 * w[3] + w[6];
    const float centre = w[1] + 2 * w[4] + w[7], right = w[2] + 2 * w[5] + w[8];
    const float yy = std::max((top - 2 * middle + bottom) / 4, 0.f);
    const float xx = std::max((left - 2 * centre + right) / 4, 0.f);
    const float xy = (w[0] - w[2] - w[6] + w[8]) / 4;
    return {yy, xx, yy * xx < xy * xy ? 0 : xy, {(bottom - top) / 8, (right - left) / 8}};
  }

  Pair minimum() const {
    const float scale = 1 / (yy * xx - xy * xy);
    return {(xy * b.x - xx * b.y) * scale, (xy * b.y - yy * b.x) * scale};
  }
};

// The tiles of one frame.
struct TileGrid {
  Index rows, columns, threads;
  std::vector<Quadratic> fits;

  // Calls visit(row, column, index) for every tile.
  template <class Visit>
  void each(Visit visit) const {
    constexpr Index RUN = 8;
    share((rows + RUN - 1) / RUN, useful_threads(threads, 16 * rows * columns), [&](Tasks& tasks) {
      for (Index task; tasks.next(task);)
        for (Index row = task * RUN; row < std::min((task + 1) * RUN, rows); ++row)
          for (Index column = 0; column < columns; ++column)
            visit(row, column, row * columns + column);
    });
  }
};

// Fills in the grid's fits too. The nine maps of distances lie `step` apart.
inline void pool_motion(TileGrid& grid, const Pair* whole, const float* windows, Index step,
                        Pair* pooled) {
  constexpr float DAMPING = 0.03f, STRONGEST_PULL = 1;
  const auto damped = [](Quadratic a) {
    return Quadratic{a.yy + DAMPING, a.xx + DAMPING, a.xy, a.b};
  };
  const auto offer = [](float curvature) {
    const float sure = std::max(curvature - DAMPING, 0.f);
    return 2 * sure / (1 + 2 * sure / STRONGEST_PULL);
  };
  std::vector<Pair> alone(grid.rows * grid.columns), offers(alone);
  grid.fits.resize(alone.size());
  grid.each([&](Index, Index, Index i) {
    const Quadratic a = damped(grid.fits[i] = Quadratic::fit(windows + i, step));
    alone[i] = whole[i] + a.minimum().within(1);
    offers[i] = {offer(a.yy - a.xy * a.xy / a.xx), offer(a.xx - a.xy * a.xy / a.yy)};
  });
  grid.each([&](Index row, Index column, Index i) {
    Quadratic a = damped(grid.fits[i]);
    const auto lean_on = [&](Index other) {
      const float far = 1 + (alone[other] - alone[i]).squared() / 4, near = 1 / (far * far);
      const Pair weight = {near * offers[other].y, near * offers[other].x};
      const Pair pull = alone[other] - whole[i];
      a = {a.yy + weight.y, a.xx + weight.x, a.xy,
           a.b - Pair{weight.y * pull.y, weight.x * pull.x}};
    };
    if (row > 0) lean_on(i - grid.columns);
    if (column > 0) lean_on(i - 1);
    if (column + 1 < grid.columns) lean_on(i + 1);
    if (row + 1 < grid.rows) lean_on(i + grid.columns);
    pooled[i] = whole[i] + a.minimum().within(2);
  });
}
