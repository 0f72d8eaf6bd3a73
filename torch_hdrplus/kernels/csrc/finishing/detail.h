// The stages on the encoded picture. Chroma is red and blue, less the luma.
// Twin: finishing/stages/chromatic_aberration.py
// Twin: finishing/stages/sharpen.py
// Twin: finishing/stages/hue.py
#pragma once

#include "job.h"

namespace finishing {

constexpr Index FRINGE_REACH = 3, SHARPEN_REACH = 1 + 2 + 4 + 1;
constexpr float LUMA_RED = 0.2126f, LUMA_GREEN = 0.7152f, LUMA_BLUE = 0.0722f;

inline Plane remove_fringes(const Job& job, const Plane& luma, const Plane& chroma, Box box) {
  const float slope = 2 / job.fringe_contrast;
  const Index reach = job.scale * FRINGE_REACH;
  return make(box, [&](Index y, Index x) {
    const auto held = [&](float value, Index dy, Index dx) {
      const float weight = unit(std::fabs(luma(y + dy, x + dx) - luma(y - dy, x - dx)) * slope - 1);
      const float before = chroma(y - dy, x - dx), after = chroma(y + dy, x + dx);
      const float low = lesser(lesser(before, after), 0), high = relu(greater(before, after));
      return mix(value, lesser(greater(value, low), high), weight);
    };
    return held(held(chroma(y, x), 0, reach), reach, 0);
  });
}

inline Plane sharpen(const Job& job, const Plane& luma, const Plane& gain, Box box) {
  const Index scale = job.scale;
  const Plane fine = blurred(luma, scale), medium = blurred(fine, 2 * scale);
  const float a = job.sharpen_amounts[0], b = job.sharpen_amounts[1], c = job.sharpen_amounts[2];
  const Plane change = make(box.grown(scale), [&](Index y, Index x) {
    const float sharp = luma(y, x), coarse = sum_3x3(medium, y, x, 4 * scale, 2) / 16;
    return (sharp - fine(y, x)) * a + (sharp - medium(y, x)) * b + (sharp - coarse) * c;
  });
  const float shot = job.shot * job.mean_gain(), read = job.read * square(job.mean_gain());
  const float threshold = square(job.sharpen_threshold), per_limit = 1 / job.sharpen_limit;
  return make(box, [&](Index y, Index x) {
    const float variance =
        0.25f * gain(y, x) * (read * gain(y, x) / (square(luma(y, x)) + 0.01f) + shot);
    const float noise = (variance + square(0.5f / 255)) * threshold;
    const float nearby = square(
        sum_3x3([&](Index v, Index u) { return square(change(v, u)); }, y, x, scale) * (1.f / 9));
    const float softening = std::sqrt(square(change(y, x) * per_limit) + 1);
    return luma(y, x) + change(y, x) * nearby / ((nearby + noise * noise + 1e-16f) * softening);
  });
}

inline void adjust_hues(const Job& job, const Plane& red, const Plane& blue, Box box) {
  struct Hue {
    float red, blue, edge, slope;

    Hue(double centre, double half_width) {
      constexpr double RADIAN = PI / 180;
      red = std::sin(centre * RADIAN);
      blue = std::cos(centre * RADIAN);
      edge = std::cos(half_width * RADIAN);
      slope = 1 / (1 - edge);
    }
  };
  const Hue sky(-32, 48), foliage(-150, 42);
  const float shift = job.sky_shift, more_sky = job.sky, more_foliage = job.foliage;
  each(box, [&](Index y, Index x) {
    const float r = red(y, x), b = blue(y, x), per_length = 1 / std::sqrt(r * r + b * b + 1e-6f);
    const float along = r * sky.red + b * sky.blue;
    const float blueness = relu((along * per_length - sky.edge) * sky.slope);
    const float greenness =
        relu(((r * foliage.red + b * foliage.blue) * per_length - foliage.edge) * foliage.slope);
    const float saturation = blueness * more_sky + greenness * more_foliage + 1;
    red(y, x) = mix(r, along * sky.red, blueness * shift) * saturation;
    blue(y, x) = mix(b, along * sky.blue, blueness * shift) * saturation;
  });
}

// All three stages, in place in `box`. `image` and `gain` must reach further, for `sharpen`.
inline void retouch(const Job& job, Colours& image, const Plane& gain, Box box) {
  Plane luma = make(gain.box, [&](Index y, Index x) {
    const float level =
        LUMA_RED * image.red(y, x) + LUMA_GREEN * image.green(y, x) + LUMA_BLUE * image.blue(y, x);
    image.red(y, x) -= level;
    image.blue(y, x) -= level;
    return level;
  });
  for (Plane* chroma : {&image.red, &image.blue}) {
    if (job.fringes) *chroma = remove_fringes(job, luma, *chroma, box);
  }
  if (job.sharpen) luma = sharpen(job, luma, gain, box);
  if (job.hue) adjust_hues(job, image.red, image.blue, box);
  each(box, [&](Index y, Index x) {
    image.green(y, x) = luma(y, x) - (LUMA_RED / LUMA_GREEN) * image.red(y, x) -
                        (LUMA_BLUE / LUMA_GREEN) * image.blue(y, x);
    image.red(y, x) += luma(y, x);
    image.blue(y, x) += luma(y, x);
  });
}

}  // namespace finishing
