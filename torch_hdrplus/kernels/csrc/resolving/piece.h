// What one piece is solved from, and its raw samples.
// Twin: resolving/observations.py
// Twin: resolving/numbers.py
#pragma once

#include <cmath>

#include "field.h"

namespace resolving {

constexpr int BLOCK = 8;

struct RoundNumbers {
  float motion_misfit, motion_pooling, motion_spread, motion_damping, motion_step, motion_doubt;
  float trust_odds, trust_misfit, trust_offset, trust_shade, trust_block, trust_contrast,
      offset_contrast, shade_contrast, least_contrast, error_contrast, error_misfit, merged_weight,
      merged_contrast;
  float hidden_luma, luma_own, luma_along, luma_noise, chroma_own, chroma_along, chroma_nearby,
      chroma_noise, chroma_kept, diagonal, anchor_contrast, anchor_noise;
  float momentum, step, half_evidence, least_share;
};

struct ResolvingJob {
  const float *frames, *merged, *gains, *start, *motion, *doubt, *unclipped, *shot, *read,
      *exposures, *present;
  const RoundNumbers* numbers;
  float* picture;
  Index rounds, count, planes, height, width, rows, columns, top, left, reference, scale, red_row,
      red_column;
};

struct Workspace {
  float* values;
  Index size;
  Index* needed;
};

template <int period, int scale, int channels>
struct Geometry {
  static constexpr int PERIOD = period, SCALE = scale, CHANNELS = channels;
  static constexpr int PLANES = period == 2 ? 4 : channels, STRIDE = period * scale;
  static constexpr int SIDE = BLOCK * STRIDE, MARGIN = 2 + STRIDE / 2, TAPS = scale + 2 * MARGIN;

  static constexpr int colour(int plane) { return period == 2 ? (plane + 1) / 2 : plane; }
};

using Samples = Vec[BLOCK][BLOCK];

// The shot and read noise of each lane's block.
struct Noise {
  Vec shot, read;

  INLINE Vec variance_at(Vec level) const { return shot * max(level, 0) + read; }
};

struct Piece : ResolvingJob {
  // Blocks across one strip.
  const Index across = (columns + LANES - 1) / LANES, threads;

  Piece(const ResolvingJob& job, Index most_threads) : ResolvingJob(job), threads(most_threads) {}

  // Calls work(y) for every `step`th row from `first`, in no order.
  template <class Work>
  void each_row(Index end, Work work, Index first = 0, Index step = 1) const {
    const Index total = (end - first + step - 1) / step, run = total / (4 * threads) + 1;
    share((total + run - 1) / run, threads, [&](Tasks& tasks) {
      for (Index task; tasks.next(task);) {
        for (Index at = task * run; at < std::min((task + 1) * run, total); ++at)
          work(first + at * step);
      }
    });
  }

  // The lanes whose column x, in blocks of `side` pixels, lies inside the piece.
  INLINE Ints inside(Index x, Index side) const {
    const Vec lanes = each_lane([](int lane) { return float(lane); });
    const Vec column = lanes * float(across * side) + float(x);
    return (column >= 0) & (column < float(columns * side));
  }

  // Entry `index` of each lane's block, in a table with `depth` entries for each block.
  Vec of_blocks(const float* table, Index depth, Index index, Index y, Index x) const {
    return each_lane([&](int lane) {
      return table[(y * columns + std::min(lane * across + x, columns - 1)) * depth + index];
    });
  }

  Noise noise(Index plane, Index y, Index x) const {
    return {of_blocks(shot, planes, plane, y, x), of_blocks(read, planes, plane, y, x)};
  }

  Noise noise(Index frame, Index plane, Index y, Index x) const {
    const Noise own = noise(plane, y, x);
    return {own.shot * exposures[3 * frame + 1], own.read * exposures[3 * frame + 2]};
  }
};

// Where each lane's block lies in one frame, at its motion rounded to whole pixels.
class Cut {
 public:
  Vec fractions[2];

  Cut(const Piece& piece, Index frame, Index y, Index x, Vec dy, Vec dx)
      : piece_(piece), frame_(frame) {
    const Vec lanes = each_lane([](int lane) { return float(lane); });
    place(0, splat(y), dy, piece.top, piece.rows, piece.height);
    place(1, lanes * float(piece.across) + float(x), dx, piece.left, piece.columns, piece.width);
  }

  // The values of one plane, and 1 for each that is usable.
  void read(Index plane, Samples& values, Samples& usable) const {
    const Piece& p = piece_;
    const float* pixels = frame_ == p.reference ? p.merged : p.frames + frame_ * p.planes * area();
    gather(pixels + plane * area(), values);
    const float white = p.exposures[3 * frame_], own_white = p.exposures[3 * p.reference];
    const float clipping = white < CLIP_MARGIN * own_white ? CLIP_MARGIN * white : INFINITY;
    const float ceiling = white > own_white ? own_white : INFINITY;
    const float gain = p.gains[plane], present = p.present[frame_];
    for (int i = 0; i < BLOCK; ++i) {
      for (int j = 0; j < BLOCK; ++j) {
        const Vec value = finite_or_0(values[i][j]);
        usable[i][j] =
            (inside_[0][i] & inside_[1][j] & (value < clipping)) ? splat(present) : Vec{};
        values[i][j] = min(value, ceiling) * gain;
      }
    }
  }

 private:
  static constexpr float CLIP_MARGIN = 0.96f;  // as in merging/exposures.py

  Index area() const { return piece_.height * piece_.width; }

  void place(int axis, Vec block, Vec motion, Index corner, Index blocks, Index length) {
    const Vec shift = each_lane([&](int lane) { return std::nearbyint(motion[lane]); });
    fractions[axis] = motion - shift;
    for (int i = 0; i < BLOCK; ++i) {
      const Vec own = block * BLOCK + float(i - BLOCK / 2), unmoved = own + float(BLOCK * corner);
      const Vec moved = unmoved + shift;
      inside_[axis][i] = (own >= 0) & (own < float((blocks - 1) * BLOCK)) &
                         (unmoved < float(length)) & (moved >= 0) & (moved < float(length));
      // In this order a NaN becomes 0.
      lines_[axis][i] = __builtin_convertvector(min(max(Vec{}, moved), length - 1.f), Ints);
    }
  }

  void gather(const float* pixels, Samples& values) const {
    for (int lane = 0; lane < LANES; ++lane) {
      for (int i = 0; i < BLOCK; ++i) {
        const float* row = pixels + lines_[0][i][lane] * piece_.width;
        UNROLL for (int j = 0; j < BLOCK; ++j) reinterpret_cast<float*>(&values[i][j])[lane] =
            row[lines_[1][j][lane]];
      }
    }
  }

  const Piece& piece_;
  const Index frame_;
  Ints lines_[2][BLOCK], inside_[2][BLOCK];
};

}  // namespace resolving
