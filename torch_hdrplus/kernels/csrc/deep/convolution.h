// A 3x3 convolution by Winograd's F(4x4, 3x3), which takes a quarter of the multiplications.
// See Lavin and Gray, "Fast Algorithms for Convolutional Neural Networks" (2016).
// Here a vector holds channels of one pixel.
// Twin: merging/deep/layers.py
#pragma once

#include "../common/workers.h"

struct Convolution {
  const float* images;   // (B, H, W, inputs)
  const float* filters;  // (outputs, inputs, 3, 3)
  const float* biases;   // (outputs)
  float* results;        // (B, H, W, outputs)
  Index batch, height, width, inputs, outputs;
};

namespace winograd {

constexpr int POINTS = 36;
// A product works on so many tiles and vectors at once, which about fill the registers.
constexpr int TILES_AT_ONCE = 6, VECTORS_AT_ONCE = 2, TILES = 2 * TILES_AT_ONCE;

inline Index vectors(Index channels) { return (channels + LANES - 1) / LANES; }

template <class Value>
INLINE void of_filter(const Value* g, int from, Value* to, int step) {
  const Value a = g[0], b = g[from], c = g[2 * from];
  to[0] = a / 4, to[step] = -(a + b + c) / 6, to[2 * step] = -(a - b + c) / 6;
  to[3 * step] = a / 24 + b / 12 + c / 6, to[4 * step] = a / 24 - b / 12 + c / 6, to[5 * step] = c;
}

INLINE void of_input(const Vec* d, Vec* to, Index step) {
  const Vec even = d[4] - 4 * d[2], odd = d[3] - 4 * d[1], outer = d[4] - d[2], inner = d[3] - d[1];
  to[0] = 4 * d[0] - 5 * d[2] + d[4], to[5 * step] = 4 * d[1] - 5 * d[3] + d[5];
  to[step] = even + odd, to[2 * step] = even - odd;
  to[3 * step] = outer + 2 * inner, to[4 * step] = outer - 2 * inner;
}

INLINE void to_output(const Vec* m, Index from, Vec* to, int step) {
  const Vec near = m[from] + m[2 * from], near_odd = m[from] - m[2 * from];
  const Vec far = m[3 * from] + m[4 * from], far_odd = m[3 * from] - m[4 * from];
  to[0] = m[0] + near + far, to[step] = near_odd + 2 * far_odd;
  to[2 * step] = near + 4 * far, to[3 * step] = near_odd + 8 * far_odd + m[5 * from];
}

// (POINTS, inputs, vectors of outputs)
inline std::vector<Vec> transformed_filters(const Convolution& job) {
  const Index wide = vectors(job.outputs);
  std::vector<Vec> all(POINTS * job.inputs * wide);
  for (Index c = 0; c < job.inputs; ++c)
    for (Index v = 0; v < wide; ++v) {
      Vec taps[9], columns[18], points[POINTS];
      for (int i = 0; i < 9; ++i)
        taps[i] = each_lane([&](int lane) {
          const Index k = v * LANES + lane;
          return k < job.outputs ? job.filters[(k * job.inputs + c) * 9 + i] : 0;
        });
      for (int x = 0; x < 3; ++x) of_filter(taps + x, 3, columns + x, 3);
      for (int y = 0; y < 6; ++y) of_filter(columns + 3 * y, 1, points + 6 * y, 1);
      for (int i = 0; i < POINTS; ++i) all[(i * job.inputs + c) * wide + v] = points[i];
    }
  return all;
}

// Convolves TILES tiles of 4 x 4 pixels that lie side by side.
class Run {
 public:
  Run(const Convolution& job, const std::vector<Vec>& filters)
      : job_(job), filters_(filters), deep_(vectors(job.inputs)), wide_(vectors(job.outputs)),
        // An odd number of cache lines, or the points of a tile would all compete for one set.
        input_step_(TILES * deep_ + 2), product_step_(TILES * wide_ + 2),
        inputs_(POINTS * input_step_), products_(POINTS * product_step_), biases_(wide_) {
    std::memcpy(biases_.data(), job.biases, job.outputs * sizeof(float));
  }

  void convolve(Index image, Index top, Index left) {
    const int tiles = std::min<Index>(TILES, (job_.width - left + 3) / 4);
    for (int tile = 0; tile < tiles; ++tile) read(image, top - 1, left + 4 * tile - 1, tile);
    for (int point = 0; point < POINTS; ++point)
      for (int first = 0; first < tiles; first += TILES_AT_ONCE) {
        Index v = 0;
        for (; v + VECTORS_AT_ONCE <= wide_; v += VECTORS_AT_ONCE)
          multiply<VECTORS_AT_ONCE>(point, first, v);
        for (; v < wide_; ++v) multiply<1>(point, first, v);
      }
    for (int tile = 0; tile < tiles; ++tile) write(image, top, left + 4 * tile, tile);
  }

 private:
  void read(Index image, Index top, Index left, int tile) {
    const Index height = job_.height, width = job_.width, channels = job_.inputs;
    // A last vector may run on into the next row at most. No product reads those lanes.
    const bool inside = top >= 0 && left >= 0 && top + 6 < height && left + 6 <= width &&
                        width * channels >= LANES;
    for (Index v = 0; v < deep_; ++v) {
      Vec rows[POINTS], line[6];
      const Index start = ((image * height + top) * width + left) * channels + v * LANES;
      for (int y = 0; y < 6; ++y) {
        const Index at = start + y * width * channels;
        if (inside) {
          UNROLL for (int x = 0; x < 6; ++x) line[x] = load(job_.images + at + x * channels);
        } else {
          for (int x = 0; x < 6; ++x) line[x] = at_border(top + y, left + x, at + x * channels, v);
        }
        of_input(line, rows + y, 6);
      }
      for (int x = 0; x < 6; ++x)
        of_input(rows + 6 * x, &inputs_[x * input_step_ + tile * deep_ + v], 6 * input_step_);
    }
  }

  __attribute__((noinline)) Vec at_border(Index y, Index x, Index at, Index v) const {
    Vec values = {};
    if (y >= 0 && x >= 0 && y < job_.height && x < job_.width)
      std::memcpy(&values, job_.images + at, 4 * std::min<Index>(LANES, job_.inputs - v * LANES));
    return values;
  }

  template <int count>
  __attribute__((noinline)) void multiply(int point, int first, Index v) {
    const Index channels = job_.inputs, wide = wide_, pitch = deep_ * LANES;
    const auto* from =
        reinterpret_cast<const float*>(&inputs_[point * input_step_ + first * deep_]);
    const Vec* filter = &filters_[point * channels * wide + v];
    Vec sums[TILES_AT_ONCE][count] = {};
    for (Index c = 0; c < channels; ++c, filter += wide) {
      UNROLL for (int i = 0; i < TILES_AT_ONCE; ++i) {
        UNROLL for (int j = 0; j < count; ++j) sums[i][j] += from[i * pitch + c] * filter[j];
      }
    }
    Vec* to = &products_[point * product_step_ + first * wide + v];
    UNROLL for (int i = 0; i < TILES_AT_ONCE; ++i) {
      UNROLL for (int j = 0; j < count; ++j) to[i * wide + j] = sums[i][j];
    }
  }

  void write(Index image, Index top, Index left, int tile) {
    const Index width = job_.width, channels = job_.outputs;
    const Index rows = std::min<Index>(4, job_.height - top),
                columns = std::min<Index>(4, width - left);
    for (Index v = 0; v < wide_; ++v) {
      Vec halfway[24], line[4];
      const Index lanes = std::min<Index>(LANES, channels - v * LANES);
      for (int x = 0; x < 6; ++x)
        to_output(&products_[x * product_step_ + tile * wide_ + v], 6 * product_step_, halfway + x,
                  6);
      for (int y = 0; y < rows; ++y) {
        float* to = job_.results + ((image * job_.height + top + y) * width + left) * channels;
        to_output(halfway + 6 * y, 1, line, 1);
        UNROLL for (int x = 0; x < 4; ++x) {
          const Vec result = line[x] + biases_[v];
          if (x < columns && lanes == LANES) store(to + x * channels + v * LANES, result);
          else if (x < columns) std::memcpy(to + x * channels + v * LANES, &result, 4 * lanes);
        }
      }
    }
  }

  const Convolution& job_;
  const std::vector<Vec>& filters_;
  const Index deep_, wide_, input_step_, product_step_;
  std::vector<Vec> inputs_, products_, biases_;
};

inline void convolve(const Convolution& job, Index threads) {
  const std::vector<Vec> filters = transformed_filters(job);
  const Index bands = (job.height + 3) / 4, pixels = job.batch * job.height * job.width;
  prefer_huge_pages(job.results, pixels * job.outputs);
  share(job.batch * bands, useful_threads(threads, pixels * job.inputs), [&](Tasks& tasks) {
    Run run(job, filters);
    for (Index task; tasks.next(task);)
      for (Index left = 0; left < job.width; left += 4 * TILES)
        run.convolve(task / bands, task % bands * 4, left);
  });
}

}  // namespace winograd
