// Coarse-to-fine alignment.
// Twin: alignment/coarse_to_fine.py
#pragma once

#include "camera_motion.h"
#include "search.h"

struct Alignment {
  const float* frames;  // (B, N, C, H, W)
  Index batch, count, planes, height, width, reference;
  const SearchLevel* levels;  // from fine to coarse
  Index depth;
  float* windows;  // (3, 3, B, N, Ty, Tx) distances on the finest level, or null
  Pair* refined;   // with those, (B, N, Ty, Tx) motion with its fractions, or null
  Index follow_camera;
};

// The nearest coarse tile along an axis, and the next nearest.
inline std::pair<Index, Index> two_nearest(Index index, Index last, const SearchLevel& fine,
                                           const SearchLevel& coarse) {
  const Index spacing = coarse.tile * coarse.factor, centre = index * fine.tile;
  const Index before = centre / spacing, nearest = before + (2 * (centre % spacing) >= spacing);
  return {std::min(nearest, last), std::min(2 * before + 1 - nearest, last)};
}

inline void candidate_motions(const SearchLevel& fine, const SearchLevel& coarse, Index image,
                              Index row, Index first_column, Motion* guesses) {
  const float* motion = coarse.motion + image * coarse.rows * coarse.columns * 2;
  const auto [y, other_y] = two_nearest(row, coarse.rows - 1, fine, coarse);
  for (int lane = 0; lane < LANES; ++lane) {
    const Index column = std::min(first_column + lane, fine.columns - 1);
    const auto [x, other_x] = two_nearest(column, coarse.columns - 1, fine, coarse);
    const Index tiles[] = {y * coarse.columns + x, other_y * coarse.columns + x,
                           y * coarse.columns + other_x};
    for (int i = 0; i < 3; ++i) {
      guesses[i].y[lane] = std::rint(motion[2 * tiles[i]] * coarse.factor);
      guesses[i].x[lane] = std::rint(motion[2 * tiles[i] + 1] * coarse.factor);
    }
  }
}

inline void search_row(const Alignment& job, Index depth, Index image, Index row, Search& search) {
  const SearchLevel& level = job.levels[depth];
  const Index all_tiles = job.batch * job.count * level.rows * level.columns;
  for (Index column = 0; column < level.columns; column += LANES) {
    search.start(row, column);
    Motion guesses[3] = {};
    if (depth + 1 < job.depth)
      candidate_motions(level, job.levels[depth + 1], image, row, column, guesses);
    Vec window[9];
    Motion found =
        search.around(search.best_guess(guesses), depth > 0 || job.windows ? window : nullptr);
    if (depth > 0) {
      const Motion offset = quadratic_minimum(window);
      found = {found.y + offset.y, found.x + offset.x};
    }
    for (int lane = 0; lane < std::min<Index>(LANES, level.columns - column); ++lane) {
      const Index tile = (image * level.rows + row) * level.columns + column + lane;
      level.motion[2 * tile] = found.y[lane];
      level.motion[2 * tile + 1] = found.x[lane];
      if (depth == 0 && job.windows)
        for (int i = 0; i < 9; ++i) job.windows[i * all_tiles + tile] = window[i][lane];
    }
  }
}

class Pyramid {
 public:
  explicit Pyramid(const Alignment& job) : job_(job) {
    Index height = job.height, width = job.width;
    for (Index i = 0; i < job.depth; ++i)
      images_.emplace_back(height /= job.levels[i].factor, width /= job.levels[i].factor);
  }

  void build(Index image, Index threads) {
    if (job_.levels[0].images) return copy_given(image);
    const float* frame = job_.frames + image * job_.planes * job_.height * job_.width;
    average_planes(frame, job_.planes, images_[0], threads);
    for (Index i = 1; i < job_.depth; ++i)
      downsample(images_[i - 1], job_.levels[i].factor, images_[i], threads);
  }

  const Image& operator[](Index depth) const { return images_[depth]; }

 private:
  void copy_given(Index image) {
    for (Index i = 0; i < job_.depth; ++i) {
      const Index pixels = images_[i].height * images_[i].width;
      std::copy_n(job_.levels[i].images + image * pixels, pixels, images_[i].row(0));
    }
  }

  const Alignment& job_;
  std::vector<Image> images_;
};

inline void refine(const Alignment& job, Index image, const Centres& centres, Index threads) {
  const SearchLevel& level = job.levels[0];
  const Index tiles = level.rows * level.columns, first = image * tiles;
  TileGrid grid = {level.rows, level.columns, threads, {}};
  pool_motion(grid, reinterpret_cast<const Pair*>(level.motion) + first, job.windows + first,
              job.batch * job.count * tiles, job.refined + first);
  if (job.follow_camera) Camera(grid, centres, job.refined + first).follow(job.refined + first);
}

// The reference's motion and windows are left as they are.
inline void align(const Alignment& job, Index threads) {
  // Threads take a burst each where there are enough, and otherwise share the rows of one.
  const bool by_burst = job.batch >= threads && job.height * job.width < 1 << 20;
  const Index inner = by_burst ? 1 : threads;
  share(job.batch, by_burst ? threads : 1, [&](Tasks& bursts) {
    Pyramid reference(job), alternate(job);
    for (Index burst; bursts.next(burst);) {
      reference.build(burst * job.count + job.reference, inner);
      for (Index image = burst * job.count; image < (burst + 1) * job.count; ++image) {
        if (image % job.count == job.reference) continue;
        alternate.build(image, inner);
        for (Index depth = job.depth; depth--;) {
          const Image& grey = reference[depth];
          const Index useful = useful_threads(inner, 8 * grey.height * grey.width);
          // Rows of the grid overlap, so a thread that takes several finds half of each in cache.
          const Index rows = job.levels[depth].rows, run = rows / (12 * useful) + 1;
          share((rows + run - 1) / run, useful, [&](Tasks& runs) {
            Search search(job.levels[depth], grey, alternate[depth]);
            for (Index i; runs.next(i);)
              for (Index row = i * run; row < std::min((i + 1) * run, rows); ++row)
                search_row(job, depth, image, row, search);
          });
        }
        if (job.refined)
          refine(job, image, {reference[0], alternate[0], job.levels[0].tile}, inner);
      }
    }
  });
}
