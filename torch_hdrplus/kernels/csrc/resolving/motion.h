// A step of Lucas and Kanade for each block of each frame.
// Twin: resolving/motion.py
#pragma once

#include "sampling.h"

namespace resolving {

template <class L>
class Motion {
 public:
  Motion(const Piece& piece, Arena& arena) : piece_(piece), frames_(piece.count) {
    for (Frame& frame : frames_) {
      for (Field& field : frame.motion) field = Field(arena, piece.rows, piece.across, 0);
      for (Field& field : frame.terms) field = Field(arena, piece.rows, piece.across, 1);
    }
  }

  void start() {
    const Piece& p = piece_;
    for (Index index = 0; index < 2 * p.count; ++index) {
      for (Index y = 0; y < p.rows; ++y) {
        for (Index x = 0; x < p.across; ++x)
          frames_[index / 2].motion[index % 2][y][x] =
              p.of_blocks(p.motion, 2 * p.count, index, y, x);
      }
    }
  }

  Cut cut(Index frame, Index y, Index x) const {
    const Field* motion = frames_[frame].motion;
    return Cut(piece_, frame, y, x, motion[0][y][x], motion[1][y][x]);
  }

  void refine(const Field* picture, const Field& luma, const RoundNumbers& k) {
    const auto each_frame = [&](auto work) {
      for (Index frame = 0; frame < piece_.count; ++frame) {
        if (frame != piece_.reference) work(frame);
      }
    };
    piece_.each_row(piece_.rows, [&](Index y) {
      for (Index x = 0; x < piece_.across; ++x)
        each_frame([&](Index frame) { measure(picture, luma, frame, y, x, k); });
      each_frame([&](Index frame) {
        for (const Field& field : frames_[frame].terms) field.share_borders(y);
      });
    });
    piece_.each_row(piece_.rows, [&](Index y) {
      for (Index x = 0; x < piece_.across; ++x)
        each_frame([&](Index frame) { step(frames_[frame], y, x, k); });
    });
  }

 private:
  // The normal equations, and the motion at which they were set up.
  enum Term { YY, XY, XX, Y, X, DY, DX, TERMS };
  struct Frame {
    Field motion[2], terms[TERMS];
  };

  void measure(const Field* picture, const Field& luma, Index frame, Index y, Index x,
               const RoundNumbers& k) const {
    using A = Sampler<L>;
    const Cut block = cut(frame, y, x);
    const Taps<L> taps[] = {Taps<L>(block.fractions[0]), Taps<L>(block.fractions[1])};
    const Taps<L> sloped_down[] = {Taps<L>::slopes(block.fractions[0]), taps[1]};
    const Taps<L> sloped_across[] = {taps[0], Taps<L>::slopes(block.fractions[1])};
    const Field lumas[] = {luma, luma, luma};
    const Frame& own = frames_[frame];
    Vec sums[TERMS] = {};
    for (int plane = 0; plane < L::PLANES; ++plane) {
      Samples values, usable, predicted, down, across;
      block.read(plane, values, usable);
      const Vec* grey = A::corner(piece_, lumas, plane, y, x);
      A::sample(taps, A::corner(piece_, picture, plane, y, x), picture->stride, predicted);
      A::sample(sloped_down, grey, luma.stride, down);
      A::sample(sloped_across, grey, luma.stride, across);
      const Noise noise = piece_.noise(frame, plane, y, x);
      for (int i = 0; i < BLOCK; ++i) {
        for (int j = 0; j < BLOCK; ++j) {
          const Vec residual = values[i][j] - predicted[i][j], a = down[i][j], b = across[i][j];
          const Vec weight = usable[i][j] / (noise.variance_at(predicted[i][j]) +
                                             k.motion_misfit * square(residual));
          sums[YY] += weight * a * a, sums[XY] += weight * a * b, sums[XX] += weight * b * b;
          sums[Y] += weight * a * residual, sums[X] += weight * b * residual;
        }
      }
    }
    sums[DY] = own.motion[0][y][x], sums[DX] = own.motion[1][y][x];
    for (int term = 0; term < TERMS; ++term) own.terms[term][y][x] = sums[term];
  }

  void step(const Frame& frame, Index y, Index x, const RoundNumbers& k) const {
    Vec yy = splat(k.motion_damping), xx = yy, xy = {}, down = {}, across = {};
    for (Index v = y - 1; v <= y + 1; ++v) {
      for (Index u = x - 1; u <= x + 1; ++u) {
        const auto term = [&](Term which) { return frame.terms[which][v][u]; };
        const Vec dy = term(DY) - frame.motion[0][y][x], dx = term(DX) - frame.motion[1][y][x];
        const Vec alike = (v == y && u == x ? 1 : k.motion_pooling) *
                          exp(-(square(dy) + square(dx)) / k.motion_spread);
        yy += alike * term(YY), xy += alike * term(XY), xx += alike * term(XX);
        down += alike * (term(Y) + term(YY) * dy + term(XY) * dx);
        across += alike * (term(X) + term(XY) * dy + term(XX) * dx);
      }
    }
    const Vec size = k.motion_step / (yy * xx - 0.999f * xy * xy);
    const Vec sure = 1 - k.motion_doubt * piece_.of_blocks(piece_.doubt, 1, 0, y, x);
    frame.motion[0][y][x] += sure * clamp(size * (xx * down - xy * across), -0.5f, 0.5f);
    frame.motion[1][y][x] += sure * clamp(size * (yy * across - xy * down), -0.5f, 0.5f);
  }

  const Piece& piece_;
  std::vector<Frame> frames_;
};

}  // namespace resolving
