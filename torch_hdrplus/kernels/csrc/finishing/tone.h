// From the camera's colours to encoded sRGB. The stages work in place.
// Twin: finishing/stages/colour_matrix.py
// Twin: finishing/stages/tone_map.py
// Twin: finishing/stages/dehaze.py
// Twin: finishing/stages/contrast.py
#pragma once

#include "job.h"

namespace finishing {

constexpr float KNEE = 0.5f;
constexpr Index TEXTURE_REACH = 1 + 2 + 4 + 4;

inline void correct_colour(const Job& job, Colours& image, Box box) {
  float m[9];
  std::copy_n(job.matrix, 9, m);
  const float most = job.compress ? INFINITY : 1;
  each(box, [&](Index y, Index x) {
    const float r = image.red(y, x), g = image.green(y, x), b = image.blue(y, x);
    const float red = relu(m[0] * r + m[1] * g + m[2] * b),
                green = relu(m[3] * r + m[4] * g + m[5] * b),
                blue = relu(m[6] * r + m[7] * g + m[8] * b), grey = (r + g + b) * (1.f / 3);
    const float overshoot = (greater(greater(red, green), blue) - grey) / greater(1 - grey, 1e-6f);
    const float rounding = square(relu(KNEE - std::abs(overshoot - 1))) * (0.25f / KNEE);
    const float to_grey = 1 - 1 / lesser(greater(overshoot, 1) + rounding, most);
    image.red(y, x) = red + (grey - red) * to_grey;
    image.green(y, x) = green + (grey - green) * to_grey;
    image.blue(y, x) = blue + (grey - blue) * to_grey;
  });
}

inline float brightest_of(const Colours& image, Index y, Index x) {
  return greater(greater(greater(image.red(y, x), image.green(y, x)), image.blue(y, x)), 1e-7f);
}

inline float expose(float grey, float gain) {
  return std::sqrt(grey * gain / std::sqrt(grey * grey * (gain * gain - 1) + 1));
}

inline Plane without_texture(const Colours& image, Box box, float texture, Index scale) {
  const Plane root = make(box.grown(scale * TEXTURE_REACH),
                          [&](Index y, Index x) { return std::sqrt(brightest_of(image, y, x)); });
  const Plane mean = blurred(blurred(blurred(root, scale), 2 * scale), 4 * scale);
  const Plane contrast =
      make(mean.box, [&](Index y, Index x) { return square(root(y, x) / mean(y, x) - 1); });
  const Plane near =
      make(box.grown(3 * scale), [&](Index y, Index x) { return sum_3x3(contrast, y, x, scale); });
  return make(box, [&](Index y, Index x) {
    const float spread = sum_3x3(near, y, x, 3 * scale) * (1.f / 81);
    return square(mix(root(y, x), mean(y, x), square(texture) / (spread + square(texture))));
  });
}

// Each pixel's gain in `box`. With tone mapping, `image` must reach further, for its texture.
inline Plane tone_gain(const Job& job, const Colours& image, Box box) {
  const float short_gain = job.short_gain, long_gain = job.long_gain;
  if (!job.gain) return make(box, [](Index, Index) { return 1.f; });
  if (!job.maps.values) {
    return make(box, [&](Index y, Index x) {
      const float grey = brightest_of(image, y, x);
      return square(expose(lesser(grey, 1), short_gain)) / grey;
    });
  }
  const Plane smooth = without_texture(image, box, job.texture, job.scale);
  Plane gain(box);
  // In strips, so that the six enlarged maps stay in the cache.
  for (Index top = box.top; top < box.bottom(); top += 64) {
    const Box strip = {top, box.left, std::min<Index>(64, box.bottom() - top), box.columns};
    std::vector<Plane> maps;
    for (Index channel = 0; channel < 6; ++channel) {
      maps.push_back(resample(
          job.maps.channel(channel), strip,
          [&](Index y) { return in_cells(y - job.maps_top, job.cell_rows); },
          [&](Index x) { return in_cells(x - job.maps_left, job.cell_columns); }));
    }
    each(strip, [&](Index y, Index x) {
      const float grey = smooth(y, x), bounded = lesser(grey, 1),
                  dark = expose(bounded, short_gain);
      const float side = unit((dark - maps[0](y, x)) / (maps[3](y, x) - maps[0](y, x) + 0.01f));
      const float blend =
          mix(dark, expose(bounded, long_gain), mix(maps[1](y, x), maps[4](y, x), side));
      const float lifted = blend * mix(maps[2](y, x), maps[5](y, x), side);
      gain(y, x) = lesser(square(lifted) / (square(lifted - blend + 1) * grey),
                          1 / brightest_of(image, y, x));
    });
  }
  return gain;
}

// Apply `gain`, then dehazing, the sRGB curve and the S-curve.
inline void encode(const Job& job, const Plane& channel, const Plane& gain) {
  const float ceiling = job.gain ? INFINITY : 1, haze = job.haze, contrast = job.contrast;
  for (Index top = gain.box.top; top < gain.box.bottom(); ++top) {
    const auto apply = [&](auto curve) {
      each({top, gain.box.left, 1, gain.box.columns},
           [&](Index y, Index x) { channel(y, x) = curve(channel(y, x), x); });
    };
    apply([&](float value, Index x) { return lesser(value * gain(top, x), ceiling); });
    if (job.dehaze) {
      apply([&](float value, Index) {
        const float fade = relu(1 - value * (1 / 0.07f));
        return value -
               fade * fade * value * haze / std::sqrt(value * value + (haze * haze + 1e-12f));
      });
    }
    if (job.srgb) {
      apply([](float value, Index) {
        return lesser(12.92f * value,
                      1.055f * power(greater(value, 0.0031308f), 1 / 2.4f) - 0.055f);
      });
    }
    apply(
        [&](float value, Index) { return mix(value, (3 - 2 * value) * value * value, contrast); });
  }
}

}  // namespace finishing
