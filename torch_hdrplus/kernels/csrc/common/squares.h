// One square of an image for each lane.
#pragma once

#include <algorithm>
#include <vector>

#include "lanes.h"

class Squares {
 public:
  // Copies have the image's stride too, so that one offset finds a row in every lane.
  const Index size, stride;

  Squares(Index size, Index width)
      : size(size), stride(std::max(size, width)), abreast_(stride / size),
        copies_((LANES + abreast_ - 1) / abreast_ * size * stride + LANES), columns_(size) {}

  const float* corner(int lane) const { return corners_[lane]; }

  // Whether a lane's square lies `step` pixels to the right of the one before it.
  bool overlaps_last(int lane, Index step) const {
    return corners_[lane] == corners_[lane - 1] + step;
  }

  // For a square inside its image.
  void point(int lane, const float* corner) { corners_[lane] = corner; }

  // For any other square: row(y) and column(x) say where its pixels lie in the image.
  template <class Row, class Column>
  void copy(int lane, const float* image, Index width, Row row, Column column) {
    float* to = &copies_[(lane / abreast_ * stride + lane % abreast_) * size];
    point(lane, to);
    for (Index x = 0; x < size; ++x) columns_[x] = column(x);
    for (Index y = 0; y < size; ++y, to += stride) {
      const float* from = image + row(y) * width;
      if (columns_.back() - columns_[0] == size - 1) std::copy_n(from + columns_[0], size, to);
      else for (Index x = 0; x < size; ++x) to[x] = from[columns_[x]];
    }
  }

  // Row y, with one vector for each pixel and 0 for a NaN or an infinity. The size n must be a
  // multiple of LANES.
  template <int n>
  INLINE void read(int y, Vec* pixels) const {
    // Nearly every load straddles two cache lines, and is slow unless both are at hand.
    UNROLL for (int lane = 0; lane < LANES; lane += 2) fetch<3>(lane, (y + 2) * stride);
    UNROLL for (int x = 0; x < n; x += LANES) {
      UNROLL for (int lane = 0; lane < LANES; ++lane)
        pixels[x + lane] = finite_or_0(load(corners_[lane] + y * stride + x));
      transpose(pixels + x);
    }
  }

  // Asks the cache for one line of the next LANES tiles; n (n/2 + 1) calls cover them. A merge
  // reads from hundreds of rows in turn, which is more than the hardware's prefetcher follows.
  template <int n>
  INLINE void prefetch(unsigned call) const {
    constexpr unsigned LINES = LANES * n / 32 + 1;
    if (call < n * LINES) fetch<2>(LANES - 1, call % n * stride + n + call / n * 16);
  }

 private:
  // The address may lie outside the image, which a prefetch allows.
  template <int nearness>
  INLINE void fetch(int lane, Index offset) const {
    const auto address = reinterpret_cast<std::uintptr_t>(corners_[lane]) + offset * sizeof(float);
    __builtin_prefetch(reinterpret_cast<const void*>(address), 0, nearness);
  }

  const Index abreast_;
  const float* corners_[LANES];
  std::vector<float> copies_;
  std::vector<Index> columns_;
};
