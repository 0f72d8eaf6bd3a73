// What one picture is finished from. kernels/native/finishing.py has the same groups of fields.
// Twin: finishing/metering.py
#pragma once

#include "plane.h"

namespace finishing {

struct Numbers {
  float shot, read, gains[4], matrix[9], short_gain, long_gain, haze, floor;
  float black, hot_threshold, hot_spread, selectivity, chroma_strength, texture, contrast,
      fringe_contrast;
  float sharpen_amounts[3], sharpen_threshold, sharpen_limit, sky_shift, sky, foliage;
};

struct Buffers {
  Grid planes;   // R, Gr, Gb, B; or R, G, B.
  Grid shading;  // One channel per plane, or null.
  Grid maps;     // Six channels, or null.
  const float *guide_filters, *follower_filters, *dither;
  const Numbers* numbers;
  float* picture;
};

// The sensor's pixel (y, x) of `area` goes to origin + y * row_step + x * column_step.
struct Placement {
  Box area;
  Index origin, row_step, column_step;
};

struct Layout {
  Index plane_count, scale, red_row, red_column, cell_rows, cell_columns, maps_top, maps_left;
};

// Whether each of these runs.
struct Switches {
  Index compress, gain, hot_pixels, highlights, demosaic, chroma_denoise, dehaze, srgb, fringes,
      sharpen, hue;
};

struct Job : Buffers, Placement, Layout, Switches, Numbers {
  Index row_of(Index plane) const { return red_row ^ (plane / 2); }
  Index column_of(Index plane) const { return red_column ^ (plane % 2); }
  float mean_gain() const { return (gains[0] + gains[1] + gains[2] + gains[3]) / plane_count; }
  // The luma's share of red, and of blue. Green has the rest.
  float outer_share() const { return 1.f / plane_count; }
};

}  // namespace finishing
