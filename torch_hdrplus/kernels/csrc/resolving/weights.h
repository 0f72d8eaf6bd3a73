// The data term: each sample's weight, and the products with A and its transpose over the piece.
// Twin: resolving/weights.py
#pragma once

#include "motion.h"

namespace resolving {

constexpr float NOVEL_DISTANCE = 0.15f;

template <class L>
class DataTerm {
 public:
  // The evidence, until `weigh` turns it into the solution's share of each sample.
  Field evidence;

  DataTerm(const Piece& piece, Arena& arena) : piece_(piece), frames_(piece.count) {
    evidence = Field(arena, piece.rows * BLOCK, piece.across * BLOCK, 1);
    for (Frame& frame : frames_) {
      for (Field& field : frame.errors)
        field = Field(arena, piece.rows * BLOCK, piece.across * BLOCK, 1);
    }
    const Index size = piece.rows * piece.across * piece.count * sizeof(Block) / sizeof(Vec);
    blocks_ = reinterpret_cast<Block*>(arena.take(size));
  }

  // Weighs the samples. Adds -A'W(y - A x) to `gradient`, and the bound of A'WA to `bound`.
  void weigh(const Motion<L>& motion, const Field* picture, const Field& contrast,
             const Field* gradient, const Field* bound, const RoundNumbers& k) {
    piece_.each_row(piece_.rows, [&](Index y) {
      for (Index row = y * BLOCK; row < (y + 1) * BLOCK; ++row) evidence.clear(row);
      for (Index x = 0; x < piece_.across; ++x) {
        for (Index frame = 0; frame < piece_.count; ++frame)
          compare(motion.cut(frame, y, x), picture, frame, y, x);
      }
      for (const Frame& frame : frames_) {
        for (const Field& field : frame.errors) {
          for (Index row = y * BLOCK; row < (y + 1) * BLOCK; ++row) field.share_borders(row);
        }
      }
    });
    each_block_apart([&](Index y, Index x) {
      Samples around;
      for (int i = 0; i < BLOCK; ++i) {
        for (int j = 0; j < BLOCK; ++j)
          around[i][j] = local_mean(contrast, y * BLOCK + i, x * BLOCK + j);
      }
      for (Index frame = 0; frame < piece_.count; ++frame) {
        Samples shares;
        find_shares(frame, y, x, around, shares, k);
        apply_shares(frame, y, x, shares, gradient, bound);
      }
      find_solved_share(y, x, k);
    });
    for (Index y = 0; y < piece_.rows * BLOCK; ++y) evidence.share_borders(y);
  }

  // Adds A'WA change to `gradient`.
  void add_curvature(const Field* change, const Field* gradient) const {
    each_block_apart([&](Index y, Index x) {
      for (int plane = 0; plane < L::PLANES; ++plane) {
        const Vec* from = A::corner(piece_, change, plane, y, x);
        Vec* to = A::corner(piece_, gradient, plane, y, x);
        for (Index frame = 0; frame < piece_.count; ++frame) {
          const Block& own = block(frame, y, x);
          Samples samples;
          A::sample(own.taps, from, change->stride, samples);
          for (int i = 0; i < BLOCK; ++i) {
            for (int j = 0; j < BLOCK; ++j) samples[i][j] *= own.weights[plane][i][j];
          }
          A::spread(own.taps, samples, to, gradient->stride);
        }
      }
    });
  }

 private:
  using A = Sampler<L>;
  struct Frame {
    Field errors[L::PLANES + 1];  // The last is the shade.
  };
  // Until the shares are applied, `weights` holds usable / sigma.
  struct Block {
    Taps<L> taps[2];
    Samples weights[L::PLANES], novelty;
  };

  Block& block(Index frame, Index y, Index x) const {
    return blocks_[(y * piece_.across + x) * piece_.count + frame];
  }

  // Neighbouring rows of blocks add to the same pixels, so they never run together.
  template <class Work>
  void each_block_apart(Work work) const {
    const auto row = [&](Index y) {
      for (Index x = 0; x < piece_.across; ++x) work(y, x);
    };
    for (Index first : {0, 1}) piece_.each_row(piece_.rows, row, first, 2);
  }

  void compare(const Cut& cut, const Field* picture, Index frame, Index y, Index x) const {
    Block& own = block(frame, y, x);
    for (int axis : {0, 1}) own.taps[axis] = Taps<L>(cut.fractions[axis]);
    const Vec distance = square(square(cut.fractions[0]) + square(cut.fractions[1]));
    const Vec novelty = distance / (distance + std::pow(NOVEL_DISTANCE, 4.f)) / L::PLANES;
    Samples residuals = {}, variances = {}, counts = {};
    for (int plane = 0; plane < L::PLANES; ++plane) {
      Samples values, usable, predicted;
      cut.read(plane, values, usable);
      A::sample(own.taps, A::corner(piece_, picture, plane, y, x), picture->stride, predicted);
      const Noise noise = piece_.noise(frame, plane, y, x);
      for (int i = 0; i < BLOCK; ++i) {
        Vec* errors = frames_[frame].errors[plane][y * BLOCK + i] + x * BLOCK;
        for (int j = 0; j < BLOCK; ++j) {
          const Vec variance = noise.variance_at(predicted[i][j]);
          const Vec residual = usable[i][j] * (values[i][j] - predicted[i][j]);
          own.weights[plane][i][j] = usable[i][j] / sqrt(variance);
          errors[j] = own.weights[plane][i][j] * residual;
          residuals[i][j] += residual, variances[i][j] += variance, counts[i][j] += usable[i][j];
        }
      }
    }
    for (int i = 0; i < BLOCK; ++i) {
      Vec* shade = frames_[frame].errors[L::PLANES][y * BLOCK + i] + x * BLOCK;
      for (int j = 0; j < BLOCK; ++j) {
        shade[j] = residuals[i][j] / sqrt(variances[i][j]);
        own.novelty[i][j] = novelty * counts[i][j];
      }
    }
  }

  void find_shares(Index frame, Index y, Index x, const Samples& contrast, Samples& shares,
                   const RoundNumbers& k) const {
    if (frame == piece_.reference) {
      for (int i = 0; i < BLOCK; ++i) {
        for (int j = 0; j < BLOCK; ++j)
          shares[i][j] = k.merged_weight / (1 + k.merged_contrast * contrast[i][j]);
      }
      return;
    }
    Samples misfit, offset;
    Vec all_misfit = {}, all_allowed = {};
    for (int i = 0; i < BLOCK; ++i) {
      for (int j = 0; j < BLOCK; ++j) {
        Vec squares = {}, means = {};
        for (int plane = 0; plane < L::PLANES; ++plane) {
          const Field& errors = frames_[frame].errors[plane];
          squares += local_mean(errors, y * BLOCK + i, x * BLOCK + j, [](Vec e) { return e * e; });
          means += square(local_mean(errors, y * BLOCK + i, x * BLOCK + j));
        }
        all_misfit += misfit[i][j] = squares * (1.f / L::PLANES);
        offset[i][j] = means * (1.f / L::PLANES);
        all_allowed += 1 + k.trust_contrast * contrast[i][j];
      }
    }
    const Vec odds = std::log(k.trust_odds) - k.trust_block * log(1 + all_misfit / all_allowed);
    for (int i = 0; i < BLOCK; ++i) {
      for (int j = 0; j < BLOCK; ++j) {
        const Vec c = contrast[i][j], m = misfit[i][j];
        const Vec shade =
            square(local_mean(frames_[frame].errors[L::PLANES], y * BLOCK + i, x * BLOCK + j));
        const Vec trust =
            c / (c + k.least_contrast) *
            sigmoid(odds - k.trust_misfit * log(1 + m / (1 + k.trust_contrast * c)) -
                    k.trust_offset * log(1 + offset[i][j] / (1.f / 9 + k.offset_contrast * c)) -
                    k.trust_shade * log(1 + shade / (1.f / 9 + k.shade_contrast * c)));
        shares[i][j] = trust / (1 + k.error_contrast * c + k.error_misfit * m);
        evidence[y * BLOCK + i][x * BLOCK + j] += shares[i][j] * block(frame, y, x).novelty[i][j] *
                                                  (1 + k.merged_contrast * c) *
                                                  (1 / k.merged_weight);
      }
    }
  }

  void find_solved_share(Index y, Index x, const RoundNumbers& k) const {
    const Ints inside = piece_.inside(x, 1);
    for (Index row = y * BLOCK; row < (y + 1) * BLOCK; ++row) {
      for (int j = 0; j < BLOCK; ++j) {
        Vec& value = evidence[row][x * BLOCK + j];
        value *= piece_.of_blocks(piece_.unclipped, BLOCK, j, row, x);
        value =
            inside ? (value + k.least_share * k.half_evidence) / (value + k.half_evidence) : Vec{};
      }
    }
  }

  void apply_shares(Index frame, Index y, Index x, const Samples& shares, const Field* gradient,
                    const Field* bound) const {
    Block& own = block(frame, y, x);
    const Taps<L> sizes[] = {own.taps[0].bound(), own.taps[1].bound()};
    for (int plane = 0; plane < L::PLANES; ++plane) {
      Samples pulls, &weights = own.weights[plane];
      for (int i = 0; i < BLOCK; ++i) {
        const Vec* errors = frames_[frame].errors[plane][y * BLOCK + i] + x * BLOCK;
        for (int j = 0; j < BLOCK; ++j) {
          const Vec share = shares[i][j] * weights[i][j];
          pulls[i][j] = -share * errors[j];
          weights[i][j] *= share;
        }
      }
      A::spread(own.taps, pulls, A::corner(piece_, gradient, plane, y, x), gradient->stride);
      A::spread(sizes, weights, A::corner(piece_, bound, plane, y, x), bound->stride);
    }
  }

  const Piece& piece_;
  std::vector<Frame> frames_;
  Block* blocks_;
};

}  // namespace resolving
