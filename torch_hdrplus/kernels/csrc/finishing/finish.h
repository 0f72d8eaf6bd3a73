// The finishing of Bayer or RGB planes: each tile goes from the planes to its place in the picture.
// The torch ops hold the reasons for the formulas and their constants.
// Twin: finishing/stage_order.py
// Twin: finishing/stages/dither.py
#pragma once

#include "../common/workers.h"
#include "chroma.h"
#include "detail.h"
#include "tone.h"

namespace finishing {

// Smaller tiles spend more on their margins, and larger ones leave the cache.
constexpr Index TILE_ROWS = 256, TILE_COLUMNS = 512;
constexpr Index DITHER_SIDE = 64;

// Dither `box` of one channel, and put it in the upright picture.
inline void deliver(const Job& job, const Plane& channel, Box box, float* picture) {
  const Index down = job.row_step, across = job.column_step, origin = job.origin;
  // Blocks of the dither's size also keep a turned picture's rows in the cache.
  const Box blocks = box.in_units(DITHER_SIDE).in_pixels(DITHER_SIDE);
  for (Index top = blocks.top; top < blocks.bottom(); top += DITHER_SIDE) {
    for (Index left = blocks.left; left < blocks.right(); left += DITHER_SIDE) {
      const Index y0 = std::max(top, box.top), x0 = std::max(left, box.left);
      const Box block = {y0, x0, std::min(top + DITHER_SIDE, box.bottom()) - y0,
                         std::min(left + DITHER_SIDE, box.right()) - x0};
      const auto value = [&](Index y, Index x) {
        return unit(channel(y, x) + job.dither[(y - top) * DITHER_SIDE + (x - left)]);
      };
      if (across == 1) {
        each(block, [&](Index y, Index x) { picture[origin + y * down + x] = value(y, x); });
      } else {
        each(block,
             [&](Index y, Index x) { picture[origin + y * down + x * across] = value(y, x); });
      }
    }
  }
}

inline void finish_tile(const Job& job, Box tile) {
  const Box box = tile.grown(job.scale * SHARPEN_REACH),
            wider = box.grown(job.scale * TEXTURE_REACH);
  Colours image = denoised(job, wider);
  correct_colour(job, image, wider);
  const Plane gain = tone_gain(job, image, box);
  const Plane* channels[] = {&image.red, &image.green, &image.blue};
  for (const Plane* channel : channels) encode(job, *channel, gain);
  if (job.fringes || job.sharpen || job.hue) retouch(job, image, gain, tile);
  for (Index i = 0; i < 3; ++i)
    deliver(job, *channels[i], tile, job.picture + i * job.area.rows * job.area.columns);
}

// The tile of this number, among `down` x `across` of nearly equal size.
inline Box tile_of(Box area, Index number, Index down, Index across) {
  const Index row = number / across, column = number % across;
  const Index top = area.rows * row / down, left = area.columns * column / across;
  return {area.top + top, area.left + left, area.rows * (row + 1) / down - top,
          area.columns * (column + 1) / across - left};
}

inline void finish(const Job& job, Index threads) {
  const Index down = (job.area.rows - 1) / TILE_ROWS + 1,
              across = (job.area.columns - 1) / TILE_COLUMNS + 1;
  prefer_huge_pages(job.picture, 3 * job.area.rows * job.area.columns);
  share(down * across, threads, [&](Tasks& tasks) {
    const Plane::Recycling recycling;
    for (Index number; tasks.next(number);)
      finish_tile(job, tile_of(job.area, number, down, across));
  });
}

}  // namespace finishing
