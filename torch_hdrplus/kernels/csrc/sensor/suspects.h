// The pixels that jump out of their surroundings.
// Twin: sensor/repair/suspects.py
#pragma once

#include <cmath>
#include <numeric>

#include "../common/mirror.h"
#include "../common/workers.h"

struct Suspects {
  const float *mean, *bar;  // (C, H, W), and the bar over a cell's squared mean root
  std::uint16_t* jumps;     // (C, H, W) bfloat16
  std::uint8_t* found;      // (C, H, W)
  Index planes, height, width, step;
};

inline std::uint16_t to_bfloat16(float value) {
  std::uint32_t bits;
  std::memcpy(&bits, &value, sizeof bits);
  return (bits + 0x7fff + (bits >> 16 & 1)) >> 16;
}

inline float jump(float here, float up, float down, float left, float right) {
  const float first = std::min(std::max(up, down), std::max(left, right));
  const float second = std::max(std::min(up, down), std::min(left, right));
  return here - std::min(std::max(here, std::min(first, second)), std::max(first, second));
}

inline void find_suspects(const Suspects& job, Index threads) {
  constexpr Index CELL = 8;
  const Index width = job.width, step = job.step, bands = (job.height + CELL - 1) / CELL;
  const Index pitch = (width + CELL - 1) / CELL * CELL;
  share(job.planes * bands, useful_threads(threads, job.height * width), [&](Tasks& tasks) {
    std::vector<float> jumps(CELL * pitch), bars(pitch);
    for (Index task; tasks.next(task);) {
      const Index start = task / bands * job.height * width, top = task % bands * CELL;
      const auto row = [&](Index y) { return job.mean + start + mirror(y, job.height) * width; };
      std::fill(bars.begin(), bars.end(), 0.f);
      for (Index y = 0; y < CELL; ++y) {
        const float *here = row(top + y), *up = row(top + y - step), *down = row(top + y + step);
        float* line = &jumps[y * pitch];
        for (Index x = step; x < width - step; ++x)
          line[x] = jump(here[x], up[x], down[x], here[x - step], here[x + step]);
        for (Index x = 0; x < pitch; x = x + 1 == step ? width - step : x + 1) {
          const Index at = mirror(x, width);
          line[x] = jump(here[at], up[at], down[at], here[mirror(x - step, width)],
                         here[mirror(x + step, width)]);
        }
        if (y % 2 == 0)
          for (Index x = 0; x < pitch; ++x) bars[x] += std::sqrt(std::abs(line[x]) + 1e-12f);
      }
      for (float* cell = bars.data(); cell < bars.data() + pitch; cell += CELL) {
        const float root = std::accumulate(cell, cell + CELL, 0.f) / (CELL * CELL / 2);
        std::fill_n(cell, CELL, root * root * *job.bar);
      }
      for (Index y = 0; y < std::min(CELL, job.height - top); ++y) {
        const float *line = &jumps[y * pitch], *bar = bars.data();
        std::uint16_t* stored = job.jumps + start + (top + y) * width;
        std::uint8_t* found = job.found + start + (top + y) * width;
        for (Index x = 0; x < width; ++x) stored[x] = to_bfloat16(line[x]);
        for (Index x = 0; x < width; ++x) found[x] = std::abs(line[x]) > bar[x];
      }
    }
  });
}
