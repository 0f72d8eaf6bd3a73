// The tile search on one pyramid level.
// Twin: alignment/search.py
// Twin: alignment/subpixel.py
#pragma once

#include <cfloat>

#include "distances.h"
#include "pyramid.h"

struct SearchLevel {
  Index factor, tile, radius, norm;
  Index rows, columns;  // of its grid
  float* motion;        // (B, N, Ty, Tx, 2)
  const float* images;  // (B, N, h, w) its part of the pyramids, or null to build them
};

struct Motion {
  Vec y, x;

  Vec length() const { return y * y + x * x; }
};

// The paper's offset of the minimum from 3x3 distances, or 0 if it is over a pixel long.
inline Motion quadratic_minimum(const Vec* w) {
  const Vec top = w[0] + 2 * w[1] + w[2], middle = w[3] + 2 * w[4] + w[5];
  const Vec bottom = w[6] + 2 * w[7] + w[8], left = w[0] + 2 * w[3] + w[6];
  const Vec centre = w[1] + 2 * w[4] + w[7], right = w[2] + 2 * w[5] + w[8];
  const Vec yy = max((top - 2 * middle + bottom) / 4, 0);
  const Vec xx = max((left - 2 * centre + right) / 4, 0);
  Vec xy = (w[0] - w[2] - w[6] + w[8]) / 4;
  xy = yy * xx < xy * xy ? Vec{} : xy;
  const Vec by = (bottom - top) / 8, bx = (right - left) / 8, determinant = yy * xx - xy * xy;
  const Motion offset = {(xy * bx - xx * by) / determinant, (xy * by - yy * bx) / determinant};
  const Ints near = offset.length() <= 1;
  return {near ? offset.y : Vec{}, near ? offset.x : Vec{}};
}

// Finds LANES tiles of one row of the grid at a time.
class Search {
 public:
  Search(const SearchLevel& level, const Image& reference, const Image& alternate)
      : level_(level),
        reference_(reference),
        alternate_(alternate),
        size_(level.tile),
        side_(2 * level.radius + 1),
        tiles_(size_, reference.width),
        matches_(size_, reference.width),
        areas_(size_ + side_ - 1, reference.width),
        distances_(side_ * side_) {}

  // Tiles that hang over the border move inside, so that they compare real pixels.
  void start(Index row, Index first_column) {
    const auto inside = [&](Index index, Index length) {
      return std::clamp<Index>((index - 1) * size_ / 2, 0, std::max<Index>(length - size_, 0));
    };
    top_ = inside(row, reference_.height);
    for (int lane = 0; lane < LANES; ++lane)
      lefts_[lane] = inside(first_column + lane, reference_.width);
    present_ = first_lanes(level_.columns - first_column);
    aim(reference_, Motion{}, tiles_);
  }

  // Of three guesses, the one with the smallest L1 distance.
  Motion best_guess(const Motion* guesses) {
    Motion best = guesses[0];
    const auto differs = [&](Motion other) {
      return present_ & ((other.y != guesses[0].y) | (other.x != guesses[0].x));
    };
    const Ints contested = differs(guesses[1]) | differs(guesses[2]);
    if (!any(contested)) return best;
    Vec lowest = l1_distance(best, contested);
    for (const Motion& guess : {guesses[1], guesses[2]}) {
      const Vec distance = l1_distance(guess, differs(guess));
      const Ints shorter_tie = (distance == lowest) & (guess.length() < best.length());
      const Ints wins = differs(guess) & ((distance < lowest) | shorter_tie);
      best = {wins ? guess.y : best.y, wins ? guess.x : best.x};
      lowest = wins ? distance : lowest;
    }
    return best;
  }

  // The whole-pixel motion near a guess. `window` gets the 3x3 distances around it, if not null.
  Motion around(Motion guess, Vec* window) {
    aim(alternate_, guess, areas_);
    (level_.norm == 1 ? all_distances<1> : all_distances<2>)(tiles_, areas_, present_,
                                                             distances_.data());
    Vec lowest = distances_[0], highest = lowest;
    for (const Vec distance : distances_)
      lowest = min(lowest, distance), highest = max(highest, distance);
    // What rounding can hide on torch ops, whose L2 distance is a difference of energies.
    const Vec tolerance =
        16 * FLT_EPSILON * (level_.norm == 1 ? lowest : max(2 * tile_energy(tiles_), lowest));

    Motion best = guess;
    Vec shortest = splat(INFINITY);
    for (Index y = 0; y < side_; ++y)
      for (Index x = 0; x < side_; ++x) {
        const Motion motion = {guess.y + float(y - level_.radius),
                               guess.x + float(x - level_.radius)};
        const Ints wins =
            ~(distances_[y * side_ + x] > lowest + tolerance) & (motion.length() < shortest);
        best = {wins ? motion.y : best.y, wins ? motion.x : best.x};
        shortest = wins ? motion.length() : shortest;
      }
    if (window) {
      const Ints refine = (lowest > tolerance) & (highest - lowest > tolerance);
      keep_window({best.y - guess.y, best.x - guess.x}, refine, window);
    }
    return best;
  }

 private:
  // The image's edge pixels repeat outside it.
  void aim(const Image& image, Motion shift, Squares& squares) const {
    const Index size = squares.size, margin = (size - size_) / 2;
    for (int lane = 0; lane < LANES; ++lane) {
      const Index top = top_ + Index(shift.y[lane]) - margin;
      const Index left = lefts_[lane] + Index(shift.x[lane]) - margin;
      if (!present_[lane]) {
        squares.point(lane, squares.corner(0));
      } else if (top >= 0 && left >= 0 && top + size <= image.height &&
                 left + size <= image.width) {
        squares.point(lane, image.row(top) + left);
      } else {
        squares.copy(
            lane, image.row(0), image.width,
            [&](Index y) { return std::clamp<Index>(top + y, 0, image.height - 1); },
            [&](Index x) { return std::clamp<Index>(left + x, 0, image.width - 1); });
      }
    }
  }

  Vec l1_distance(Motion shift, Ints wanted) {
    Vec distance;
    aim(alternate_, shift, matches_);
    all_distances<1>(tiles_, matches_, wanted, &distance);
    return distance;
  }

  // It is 0 where no fit is possible, such as on the rim of the search area.
  void keep_window(Motion step, Ints refine, Vec* window) const {
    const float radius = level_.radius;
    refine &= (abs(step.y) < radius) & (abs(step.x) < radius);
    std::fill_n(window, 9, Vec{});
    for (int lane = 0; lane < LANES; ++lane) {
      if (!refine[lane]) continue;
      const Index corner =
          Index(step.y[lane] + radius - 1) * side_ + Index(step.x[lane] + radius - 1);
      for (int i = 0; i < 9; ++i)
        window[i][lane] = distances_[corner + i / 3 * side_ + i % 3][lane];
    }
  }

  const SearchLevel& level_;
  const Image &reference_, &alternate_;
  const Index size_, side_;
  Index top_, lefts_[LANES];
  Ints present_;  // the lanes that are not past the end of the row
  Squares tiles_, matches_, areas_;
  std::vector<Vec> distances_;
};
