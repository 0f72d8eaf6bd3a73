// The full-colour merge of one piece. The torch ops hold the reasons for the formulas.
// Twin: resolving/solve.py
#pragma once

#include "prior.h"
#include "weights.h"

namespace resolving {

constexpr int STEPS = 4;

template <class L>
class Solver {
 public:
  Solver(const Piece& piece, Arena& arena)
      : piece_(piece), motion_(piece, arena), data_(piece, arena), prior_(piece, arena) {
    for (Field* fields : {start_, picture_, change_, gradient_, bound_}) {
      for (int c = 0; c < C; ++c) fields[c] = Field(arena, rows_, columns_, BORDER);
    }
    for (Field* fields : u_) {
      for (int c = 0; c < C; ++c) fields[c] = Field(arena, rows_, columns_, 1);
    }
  }

  void solve() {
    piece_.each_row(rows_, [&](Index y) { read(y); });
    motion_.start();
    prior_.start(picture_);
    for (const RoundNumbers* k = piece_.numbers; k < piece_.numbers + piece_.rounds; ++k) {
      piece_.each_row(rows_, [&](Index y) { find_luma(y); });
      motion_.refine(picture_, change_[0], *k);
      prior_.make(picture_, *k);
      data_.weigh(motion_, picture_, prior_.contrast, gradient_, bound_, *k);
      piece_.each_row(rows_, [&](Index y) { descend<true>(y, 0, *k); });
      for (int step = 1; step < STEPS; ++step) {
        data_.add_curvature(change_, gradient_);
        piece_.each_row(rows_, [&](Index y) { descend<false>(y, step, *k); });
      }
      piece_.each_row(rows_, [&](Index y) { accept(y); });
    }
    piece_.each_row(rows_, [&](Index y) { write(y); });
  }

 private:
  static constexpr int C = L::CHANNELS;

  // Calls work(pixel in a strip, its place in the caller's picture) along a row.
  template <class Work>
  void each_pixel(Index y, Work work) const {
    const Index width = piece_.columns * L::SIDE;
    for (int c = 0; c < C; ++c) {
      for (Index lane = 0; lane * columns_ < width; ++lane) {
        float* strip = reinterpret_cast<float*>(picture_[c][y]) + lane;
        const Index first = (c * rows_ + y) * width + lane * columns_;
        for (Index x = 0; x < std::min(columns_, width - lane * columns_); ++x)
          work(strip[x * LANES], first + x);
      }
    }
  }

  void read(Index y) const {
    for (int c = 0; c < C; ++c) picture_[c].clear(y), gradient_[c].clear(y), bound_[c].clear(y);
    each_pixel(y, [&](float& pixel, Index place) { pixel = piece_.start[place]; });
    for (int c = 0; c < C; ++c) {
      picture_[c].share_borders(y);
      std::copy_n(picture_[c][y], columns_, start_[c][y]);
    }
  }

  // Between the rounds, `change_` is free to hold it.
  void find_luma(Index y) const {
    for (Index x = -BORDER; x < columns_ + BORDER; ++x) {
      Vec sum = {};
      UNROLL for (int c = 0; c < C; ++c) sum += picture_[c][y][x];
      change_[0][y][x] = sum * (1.f / C);
    }
  }

  void write(Index y) const {
    each_pixel(y, [&](float pixel, Index place) { piece_.picture[place] = pixel; });
  }

  // One step of the heavy ball. The velocity is u less the u before it, which the new u replaces.
  // The first step, from u = 0, keeps the samples' pull for the others.
  template <bool first>
  [[gnu::flatten]] void descend(Index y, int step, const RoundNumbers k) const {
    const Field *u = u_[step % 2], *next = u_[1 - step % 2];
    const bool last = step == STEPS - 1;
    for (int c = 0; c < C; ++c) {
      gradient_[c].collect_borders(y);
      if (first) bound_[c].collect_borders(y);
    }
    for (Index x = 0; x < columns_; ++x) {
      Vec own[C], gradient[C], slope[C], precision[2] = {prior_.anchor[y][x], Vec{}};
      UNROLL for (int c = 0; c < C; ++c) {
        slope[c] = prior_.slope[c][y][x];
        gradient[c] = slope[c] * gradient_[c][y][x];
        own[c] = first ? Vec{} : u[c][y][x];
      }
      to_components<C>(gradient);
      UNROLL for (int c = 0; c < C; ++c) {
        gradient[c] += prior_.pull[c][y][x];
        if (first) prior_.pull[c][y][x] = gradient[c];
      }
      gradient[0] += precision[0] * own[0];
      UNROLL for (int d = 0; d < DIRECTIONS; ++d) {
        UNROLL for (int side : {1, -1}) {
          const Index v = y + side * DOWN[d], w = x + side * ACROSS[d];
          Vec tie[2];
          UNROLL for (int part : {0, 1}) precision[part] +=
              2 * (tie[part] = prior_.ties[d][part][side > 0 ? y : v][side > 0 ? x : w]);
          UNROLL for (int c = 0; c < C && !first; ++c) gradient[c] +=
              tie[c > 0] * (own[c] - u[c][v][w]);
        }
      }
      divide(gradient, slope, precision, y, x);
      const Ints inside = piece_.inside(x, L::SIDE);
      UNROLL for (int c = 0; c < C; ++c) {
        const Vec velocity = step > 1 ? own[c] - next[c][y][x] : own[c];
        own[c] += k.momentum * velocity - (1 + k.momentum) * 2 * k.step * gradient[c];
        next[c][y][x] = own[c] = inside ? own[c] : Vec{};
      }
      if (!last) to_channels<C>(own);
      UNROLL for (int c = 0; c < C; ++c) change_[c][y][x] = last ? own[c] : slope[c] * own[c];
    }
    for (int c = 0; c < C; ++c) {
      next[c].share_borders(y), change_[c].share_borders(y);
      gradient_[c].clear(y);
    }
  }

  static INLINE Vec without_zipper(const Vec* chroma, Index step) {
    if (L::PERIOD == 1) return *chroma;
    const Vec near = chroma[-step] + chroma[step], far = chroma[-2 * step] + chroma[2 * step];
    return (10 * *chroma + 4 * near - far) * (1.f / 16);
  }

  // Adds the last u, which `change_` holds, to the picture. `gradient_` lends its row.
  [[gnu::flatten]] void accept(Index y) const {
    for (int c = 1; c < C; ++c) {
      for (Index x = -BORDER; x < columns_ + BORDER; ++x)
        gradient_[c][y][x] = without_zipper(&change_[c][y][x], L::SCALE * change_[c].stride);
    }
    Vec share = {};
    for (Index x = 0; x < columns_; ++x) {
      if (x % L::STRIDE == 0) share = local_mean(data_.evidence, y / L::STRIDE, x / L::STRIDE);
      Vec u[C] = {change_[0][y][x]};
      UNROLL for (int c = 1; c < C; ++c) u[c] = without_zipper(&gradient_[c][y][x], L::SCALE);
      to_channels<C>(u);
      const Ints inside = piece_.inside(x, L::SIDE);
      UNROLL for (int c = 0; c < C; ++c) {
        const Vec solved = picture_[c][y][x] + prior_.slope[c][y][x] * u[c];
        const Vec start = start_[c][y][x];
        picture_[c][y][x] = inside ? start + share * (solved - start) : Vec{};
      }
    }
    for (int c = 0; c < C; ++c) {
      picture_[c].share_borders(y);
      gradient_[c].clear(y), bound_[c].clear(y);
    }
  }

  INLINE void divide(Vec* gradient, const Vec* slope, const Vec* precision, Index y,
                     Index x) const {
    Vec inverse[C], luma = {}, total = {};
    to_channels<C>(gradient);
    UNROLL for (int c = 0; c < C; ++c) {
      const Vec by_channel = square(slope[c]) * bound_[c][y][x];
      inverse[c] = 1 / (by_channel + precision[1]);
      luma += inverse[c] * gradient[c], total += inverse[c] * (by_channel + precision[0]);
    }
    luma *= (precision[0] - precision[1]) / total;
    UNROLL for (int c = 0; c < C; ++c) gradient[c] = inverse[c] * (gradient[c] - luma);
    to_components<C>(gradient);
  }

  const Piece& piece_;
  const Index rows_ = piece_.rows * L::SIDE, columns_ = piece_.across * L::SIDE;
  Motion<L> motion_;
  DataTerm<L> data_;
  Prior<L> prior_;
  // `change_` is slope * u, and `u_` holds components.
  Field start_[C], picture_[C], change_[C], gradient_[C], bound_[C], u_[2][C];
};

template <class L>
void solve(const Piece& piece, const Workspace& workspace) {
  Arena counter{nullptr};
  const Solver<L> measured(piece, counter);
  *workspace.needed = (counter.taken + 1) * LANES;
  if (workspace.size < *workspace.needed) return;
  prefer_huge_pages(workspace.values, workspace.size);
  const auto address = reinterpret_cast<std::uintptr_t>(workspace.values);
  Arena arena{reinterpret_cast<Vec*>(address + -address % sizeof(Vec))};
  Solver<L>(piece, arena).solve();
}

inline void solve(const ResolvingJob& job, const Workspace& workspace, Index threads) {
  const Piece piece(job, useful_threads(threads, 4 * job.rows * job.columns * job.count * 256));
  if (job.planes == 1)
    solve<Geometry<1, 2, 1>>(piece, workspace);
  else if (job.planes == 3)
    solve<Geometry<1, 2, 3>>(piece, workspace);
  else if (job.scale == 1)
    solve<Geometry<2, 1, 3>>(piece, workspace);
  else
    solve<Geometry<2, 2, 3>>(piece, workspace);
}

}  // namespace resolving
