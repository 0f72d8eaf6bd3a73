// The prior. Its pictures are kept as components: luma, and then all channels but the last less
// the luma. A precision then only scales each component.
// Twin: resolving/prior.py
#pragma once

#include "piece.h"

namespace resolving {

constexpr int DIRECTIONS = 4, DOWN[] = {0, 1, 1, 1}, ACROSS[] = {1, 0, 1, -1};
constexpr float FLOOR = 0.05f, GRAIN = 0.5f;

template <int C>
INLINE void to_components(Vec* values) {
  if constexpr (C == 3) {
    const Vec luma = (values[0] + values[1] + values[2]) * (1.f / 3);
    values[2] = values[1] - luma, values[1] = values[0] - luma, values[0] = luma;
  }
}

template <int C>
INLINE void to_channels(Vec* values) {
  if constexpr (C == 3) {
    const Vec luma = values[0], a = values[1], b = values[2];
    values[0] = luma + a, values[1] = luma + b, values[2] = luma - a - b;
  }
}

template <class L>
struct Prior {
  static constexpr int C = L::CHANNELS;

  const Piece& piece;
  const Index rows = piece.rows * L::SIDE, columns = piece.across * L::SIDE;
  // `ties` holds luma's and chroma's. `contrast` has one value for each sample of a plane.
  Field slope[C], pull[C], ties[DIRECTIONS][2], anchor, contrast;

  Prior(const Piece& whole, Arena& arena) : piece(whole) {
    const auto make = [&] { return Field(arena, rows, columns, 1); };
    for (int c = 0; c < C; ++c)
      slope[c] = make(), pull[c] = make(), roots_[c] = make(), start_[c] = make();
    for (int d = 0; d < DIRECTIONS; ++d) ties[d][0] = make(), ties[d][1] = make();
    for (Field& field : powers_) field = make();
    anchor = make(), noise_ = make(), kept_ = make();
    contrast = Field(arena, piece.rows * BLOCK, piece.across * BLOCK, 1);
  }

  void start(const Field* picture) {
    piece.each_row(rows, [&](Index y) { find_roots(picture, start_, y); });
  }

  void make(const Field* picture, const RoundNumbers& k) {
    piece.each_row(rows, [&](Index y) { find_roots(picture, roots_, y); });
    piece.each_row(rows, [&](Index y) { find_powers(y); });
    piece.each_row(piece.rows * BLOCK, [&](Index y) {
      contrast.clear(y);
      for (Index row = y * L::STRIDE; row < (y + 1) * L::STRIDE; ++row) find_ties(row, k);
      contrast.share_borders(y);
    });
    piece.each_row(rows, [&](Index y) { find_pull(y, k); });
  }

 private:
  Field roots_[C], start_[C], powers_[DIRECTIONS + 1], noise_, kept_;

  [[gnu::flatten]] void find_roots(const Field* picture, const Field* roots, Index y) const {
    for (Index block = 0; block < piece.across; ++block) {
      Noise noises[L::PLANES];
      for (int p = 0; p < L::PLANES; ++p) noises[p] = piece.noise(p, y / L::SIDE, block);
      const Ints inside = piece.inside(block, 1);
      for (Index x = block * L::SIDE; x < (block + 1) * L::SIDE; ++x) {
        Vec values[C], inverse[C], noise = {};
        UNROLL for (int c = 0; c < C; ++c) {
          const Vec level = picture[c][y][x];
          inverse[c] = 1 / (slope[c][y][x] = 2 * sqrt(max(level, 0) + FLOOR));
          values[c] = inside ? (level + max(level, 0) + 2 * FLOOR) * inverse[c] : Vec{};
        }
        UNROLL for (int p = 0; p < L::PLANES; ++p) noise +=
            noises[p].variance_at(picture[L::colour(p)][y][x]) * square(inverse[L::colour(p)]);
        noise_[y][x] = noise * (1.f / L::PLANES);
        to_components<C>(values);
        UNROLL for (int c = 0; c < C; ++c) roots[c][y][x] = values[c];
      }
    }
    for (int c = 0; c < C; ++c) roots[c].share_borders(y);
  }

  INLINE Vec step(const Field& field, int d, Index y, Index x) const {
    return field[y + DOWN[d]][x + ACROSS[d]] - field[y][x];
  }

  INLINE Vec chroma_power(int d, Index y, Index x) const {
    if constexpr (C == 1) return Vec{};
    const Vec a = step(roots_[C / 2], d, y, x), b = step(roots_[C - 1], d, y, x);
    return (a * a + b * b + a * b) * (2.f / 3);
  }

  [[gnu::flatten]] void find_powers(Index y) const {
    for (Index x = 0; x < columns; ++x) {
      const Ints inside = piece.inside(x, L::SIDE);
      Vec chroma = {};
      UNROLL for (int d = 0; d < DIRECTIONS; ++d) {
        powers_[d][y][x] = inside ? square(step(roots_[0], d, y, x)) : Vec{};
        chroma += chroma_power(d, y, x);
      }
      powers_[DIRECTIONS][y][x] = inside ? chroma * (1.f / DIRECTIONS) : Vec{};
    }
    for (const Field& field : powers_) field.share_borders(y);
  }

  [[gnu::flatten]] void find_ties(Index y, const RoundNumbers k) const {
    float count = 0;
    for (Index frame = 0; frame < piece.count; ++frame) count += piece.present[frame];
    Vec doubt = {};
    for (Index x = 0; x < columns; ++x) {
      if (x % L::SIDE == 0) doubt = piece.of_blocks(piece.doubt, 1, 0, y / L::SIDE, x / L::SIDE);
      const Ints inside = piece.inside(x, L::SIDE);
      const Vec noise = noise_[y][x] * (1 / count);
      const Vec colourfulness = local_mean(powers_[DIRECTIONS], y, x);
      const Vec colour = k.chroma_nearby * colourfulness,
                hidden = k.hidden_luma * doubt * colourfulness;
      Vec mean = hidden;
      UNROLL for (int d = 0; d < DIRECTIONS; ++d) {
        const Vec nearby = local_mean(powers_[d], y, x);
        const float weight = y + DOWN[d] == rows ? 0 : d >= 2 ? k.diagonal : 1;
        const Vec strength = inside & piece.inside(x + ACROSS[d], L::SIDE) ? splat(weight) : Vec{};
        ties[d][0][y][x] = strength / (k.luma_own * powers_[d][y][x] +
                                       k.luma_along * (nearby + hidden) + k.luma_noise * noise);
        ties[d][1][y][x] = strength / (k.chroma_own * chroma_power(d, y, x) +
                                       k.chroma_along * nearby + colour + k.chroma_noise * noise);
        mean += nearby * (1.f / DIRECTIONS);
      }
      kept_[y][x] = GRAIN * noise / (GRAIN * noise + mean);
      anchor[y][x] = 1 / (k.anchor_contrast * mean + k.anchor_noise * noise);
      contrast[y / L::STRIDE][x / L::STRIDE] +=
          inside ? mean / (noise_[y][x] * (L::STRIDE * L::STRIDE)) : Vec{};
    }
    for (const auto& pair : ties) pair[0].share_borders(y), pair[1].share_borders(y);
    kept_.share_borders(y);
  }

  [[gnu::flatten]] void find_pull(Index y, const RoundNumbers k) const {
    for (int c = 0; c < C; ++c) {
      const auto force = [&](int d, Index v, Index u) {
        const Vec kept = c == 0 ? kept_[v][u] : splat(k.chroma_kept);
        return ties[d][c > 0][v][u] * (step(roots_[c], d, v, u) - kept * step(start_[c], d, v, u));
      };
      for (Index x = 0; x < columns; ++x) {
        Vec sum = c == 0 ? anchor[y][x] * (roots_[0][y][x] - start_[0][y][x]) : Vec{};
        UNROLL for (int d = 0; d < DIRECTIONS; ++d) sum +=
            force(d, y - DOWN[d], x - ACROSS[d]) - force(d, y, x);
        pull[c][y][x] = sum;
      }
    }
  }
};

}  // namespace resolving
