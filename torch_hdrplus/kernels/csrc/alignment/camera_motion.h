// The camera's own motion in one frame, for the tiles that show too little to tell theirs.
// Twin: alignment/camera_motion.py
#pragma once

#include "centres.h"

class Camera {
 public:
  // Fits an affine motion to that of the tiles.
  Camera(const TileGrid& grid, const Centres& centres, const Pair* motion)
      : grid_(grid), centres_(centres), scale_(centres.tile / 16.f),
        stride_((std::max(grid.rows, grid.columns) + FITTED_SIDE - 1) / FITTED_SIDE) {
    std::vector<Sample> samples;
    for (Index row = 0; row < grid.rows; row += stride_)
      for (Index column = 0; column < grid.columns; column += stride_) {
        const Quadratic& a = grid.fits[row * grid.columns + column];
        const float split = std::sqrt((a.yy - a.xx) * (a.yy - a.xx) / 4 + a.xy * a.xy + 1e-12f);
        const float sure = std::max((a.yy + a.xx) / 2 - split - FEIGNED_CURVATURE / scale_, 0.f);
        samples.push_back({row, column, place(row, column), motion[row * grid.columns + column],
                           (sure + 0.02f) / (sure + 1), JITTER / (sure + 0.015f)});
      }
    for (const float reach : REACHES) refit(samples, reach);
    spread_ = spread(samples);
    if (is_lost(samples)) shift_ = down_ = across_ = {}, spread_ = 0;
  }

  // Replaces as much of the tiles' motion by the camera's as the frames allow.
  void follow(Pair* motion) const {
    const Index rows = grid_.rows, columns = grid_.columns, pitch = columns + 2;
    // Under the tile's own motion and under the camera's, with a border of zeros.
    std::vector<Pair> distances((rows + 2) * pitch);
    grid_.each([&](Index row, Index column, Index i) {
      distances[(row + 1) * pitch + column + 1] = {
          centres_.distance(row, column, motion[i]),
          centres_.distance(row, column, at(place(row, column)))};
    });
    grid_.each([&](Index row, Index column, Index i) {
      const auto across = [&](Index y) {
        const Pair* line = &distances[(row + y) * pitch + column];
        return line[0] + line[2] + line[1] + line[1];
      };
      const auto [found, expected] = across(0) + across(2) + across(1) + across(1);
      const Pair off = motion[i] - at(place(row, column));
      motion[i] = motion[i] + way_back(grid_.fits[i], off, found, expected);
    });
  }

 private:
  static constexpr float FEIGNED_CURVATURE = 0.15f, CHANCE_RISE = 0.27f, JITTER = 0.007f;
  static constexpr float BIAS = 0.05f, STILL = 0.12f, NEAR = 0.2f, IN_WINDOW = 1.5f, FAR = 3;
  static constexpr float REACHES[] = {32, 8, 3, 1.5f, 0.7f, 0.3f};
  static constexpr float CONFIDENCE = 30, POOLED = 0.3f, RIGID = 0.15f;
  static constexpr Index FITTED_SIDE = 72;

  struct Sample {
    Index row, column;
    Pair place, motion;
    float say, jitter;
  };

  Pair place(Index row, Index column) const {
    return {2.f * row / (grid_.rows - 1) - 1, 2.f * column / (grid_.columns - 1) - 1};
  }

  Pair at(Pair place) const {
    return {shift_.y + down_.y * place.y + across_.y * place.x,
            shift_.x + down_.x * place.y + across_.x * place.x};
  }

  // One round of reweighted least squares, solved by Gauss-Jordan elimination.
  void refit(const std::vector<Sample>& samples, float reach) {
    double system[3][5] = {{1e-3, 0, 0}, {0, 1e-3, 0}, {0, 0, 1e-3}};
    for (const Sample& each : samples) {
      const float misses = (each.motion - at(each.place)).squared();
      const float far = 1 + misses / (reach * reach + 25 * each.jitter);
      const double weight = each.say / (far * far);
      const double terms[] = {1, each.place.y, each.place.x, each.motion.y, each.motion.x};
      for (int i = 0; i < 3; ++i)
        for (int j = 0; j < 5; ++j) system[i][j] += weight * terms[i] * terms[j];
    }
    for (int i = 0; i < 3; ++i)
      for (int other = 0; other < 3; ++other) {
        const double factor = other == i ? 0 : system[other][i] / system[i][i];
        for (int j = 0; j < 5; ++j) system[other][j] -= factor * system[i][j];
      }
    const auto solved = [&](int i) {
      return Pair{float(system[i][3] / system[i][i]), float(system[i][4] / system[i][i])};
    };
    shift_ = solved(0), down_ = solved(1), across_ = solved(2);
  }

  float spread(const std::vector<Sample>& samples) const {
    const float size = shift_.squared() + down_.squared() + across_.squared();
    const float bias = BIAS * BIAS + STILL * STILL * STILL * STILL / (STILL * STILL + size);
    double excess = 0, weights = 1e-9;
    for (const Sample& each : samples) {
      const float misses = (each.motion - at(each.place)).squared();
      const float root = each.say / (1 + 4 * misses);
      excess += root * root * (misses - each.jitter - bias), weights += root * root;
    }
    return std::max(float(excess / weights), 0.f);
  }

  bool is_lost(const std::vector<Sample>& samples) const {
    double length = 0, gain = 0;
    for (const Sample& each : samples) length += std::sqrt(at(each.place).squared());
    if (!(length > FAR * samples.size())) return false;
    // A centre counts for its own tile, and half as much for each neighbour.
    const auto count = [&](Index at, Index side) { return 2 + (at > 0) + (at + stride_ < side); };
    for (const Sample& each : samples)
      gain += count(each.row, grid_.rows) * count(each.column, grid_.columns) *
              (centres_.distance(each.row, each.column, {}) -
               centres_.distance(each.row, each.column, at(each.place)));
    return gain < 0;
  }

  // For a tile that lies `off` the camera's motion, and has these two distances.
  Pair way_back(const Quadratic& a, Pair off, float found, float expected) const {
    const float chance = CHANCE_RISE / scale_ / (1 + spread_ / (RIGID * RIGID));
    const float apart = off.squared(), feigned = FEIGNED_CURVATURE / scale_, trace = a.yy + a.xx;
    const float rise = (a.yy * off.y * off.y + 2 * a.xy * off.y * off.x + a.xx * off.x * off.x) / 2;
    const bool in_window = apart < IN_WINDOW * IN_WINDOW;
    const bool moves_itself = (in_window & (rise > chance) & (apart > NEAR * NEAR)) | (found == 0) |
                              ((expected > (1 + chance) * found) & (apart > 0.25f));
    const float sure = in_window * CONFIDENCE * scale_ * scale_ * spread_,
                start = 1 + sure * POOLED;
    const float k = sure * std::max(trace - 2 * feigned, 0.f) / std::max(trace, feigned);
    const Pair back = Quadratic{start + k * a.yy, start + k * a.xx, k * a.xy, off}.minimum();
    return moves_itself ? Pair{} : back;
  }

  const TileGrid& grid_;
  const Centres& centres_;
  const float scale_;
  const Index stride_;
  Pair shift_ = {}, down_ = {}, across_ = {};
  float spread_ = 0;
};
