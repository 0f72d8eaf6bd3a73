// Averages the pixels that match, in tiles that as a whole do not. It works in place, row by row.
// Twin: merging/adaptive/shadows.py
#pragma once

#include <numeric>

#include "analysis.h"

class ShadowRows {
 public:
  ShadowRows(const MergeJob& job, const AdaptiveTables& tables)
      : job_(job), tables_(tables), half_(job.tile / 2), pitch_(job.columns * half_ + 2 * LANES),
        tiles_(job.columns * MAPS), maps_(MAPS * pitch_), open_(job.columns), rise_(half_) {
    for (Index i = 0; i < half_; ++i) rise_[i] = 0.5 - 0.5 * std::cos(PI / half_ * (i + 0.5));
  }

  // One row of pixels, as it is before any of them moves.
  struct Row {
    std::vector<float> change, share;  // (C, pitch) and (pitch)
    std::vector<float> ratio, beyond;  // limited and summed over three pixels; what the limit took
    bool open = false;
  };

  void measure(Index burst, Index y, Row& row) {
    if (row.open || row.ratio.empty()) row.ratio.assign(pitch_, 0.f);
    row.open = y >= 0 && y < job_.height && find_open_tiles(burst, y);
    if (!row.open) return;
    blend_maps(burst, y);
    row.change.assign(job_.planes * pitch_, 0.f);
    row.share.resize(pitch_), row.beyond.resize(pitch_);
    std::vector<float>&level = level_, &ratio = ratio_;
    level.assign(pitch_, 0.f), ratio.assign(pitch_, 0.f);
    add_frames(burst, y, row.change.data());
    for (Index c = 0; c < job_.planes; ++c) {
      float* change = &row.change[c * pitch_];
      const float* merged = pixels(burst, c, y);
      for (Index x = 0; x < job_.width; ++x) {
        level[x] += change[x];
        change[x] -= merged[x];
        ratio[x + 1] += change[x] * change[x];
      }
    }
    for (Index x = 0; x < job_.width; x += LANES) {
      const auto map = [&](int which) { return load(&maps_[which * pitch_ + x]); };
      const Vec mean = max(load(&level[x]) / float(job_.planes), 0);
      const Vec expected = max((map(READ) + map(SHOT) * mean) / map(WEIGHT), LEAST_VARIANCE);
      const Vec own = load(&ratio[x + 1]) / (expected * float(job_.planes));
      store(&ratio[x + 1], min(own, MOST_OF_NEIGHBOUR));
      store(&row.beyond[x], own - min(own, MOST_OF_NEIGHBOUR));
      store(&row.share[x], map(EXCESS) / map(LEFT));
    }
    ratio[job_.width + 1] = 0;
    for (Index x = 0; x < job_.width; ++x) row.ratio[x] = ratio[x] + ratio[x + 1] + ratio[x + 2];
  }

  void move(Index burst, Index y, const Row& above, const Row& row, const Row& below) {
    if (!row.open) return;
    for (Index x = 0; x < job_.width; x += LANES) {
      const Vec share = load(&row.share[x]);
      if (!any(share > 0)) continue;
      const Vec sum = load(&above.ratio[x]) + load(&row.ratio[x]) + load(&below.ratio[x]);
      const Vec ratio = clamp((sum + load(&row.beyond[x])) / 9, 1e-3f, 1e3f);
      const Vec gain = share * sigmoid(tables_.shadows[0] - tables_.shadows[1] * log(ratio));
      for (Index c = 0; c < job_.planes; ++c) {
        const Vec step = gain * load(&row.change[c * pitch_ + x]);
        float* to = pixels(burst, c, y) + x;
        if (x + LANES <= job_.width) store(to, load(to) + step);
        else for (int lane = 0; x + lane < job_.width; ++lane) to[lane] += step[lane];
      }
    }
  }

 private:
  // Half of the smallest tile has eight pixels.
  static constexpr int RUN = std::min(LANES, 8);
  using Run = float __attribute__((vector_size(4 * RUN)));
  enum { WEIGHT, LEFT, EXCESS, SHOT, READ, MAPS };
  static constexpr float MOST_OF_NEIGHBOUR = 3;

  float* pixels(Index burst, Index plane, Index y) const {
    return job_.merged + ((burst * job_.planes + plane) * job_.height + y) * job_.width;
  }

  Index place(Index grid, Index row, Index column) const {
    return (grid * job_.rows + row) * job_.columns + column;
  }

  float total_weight(Index burst) const {
    const float* frame_weights = tables_.frame_weights + burst * job_.count;
    return std::accumulate(frame_weights, frame_weights + job_.count, 0.f);
  }

  // Marks the tiles whose middle a move can depend on. Most rows of most bursts have none.
  bool find_open_tiles(Index burst, Index y) {
    const Index row = (y + half_ / 2) / half_;
    if (burst == open_burst_ && row == open_row_) return any_open_;
    open_burst_ = burst, open_row_ = row, any_open_ = false;
    const float least = 1 / total_weight(burst);
    std::fill(open_.begin(), open_.end(), 0);
    for (Index i = std::max<Index>(row - 1, 0); i < std::min(row + 2, job_.rows); ++i)
      for (Index j = 0; j < job_.columns; ++j)
        if (job_.left[place(burst, i, j)] > least) {
          const Index before = std::max<Index>(j - 1, 0), after = std::min(j + 1, job_.columns - 1);
          open_[before] = open_[j] = open_[after] = 1;
          any_open_ = true;
        }
    return any_open_;
  }

  void blend_maps(Index burst, Index y) {
    const float least = 1 / total_weight(burst), down = rise_[y % half_];
    std::fill(tiles_.begin(), tiles_.end(), 0.f);
    for (Index i = y / half_; i < y / half_ + 2; ++i)
      for (Index j = 0; j < job_.columns; ++j) {
        const Index at = place(burst, i, j);
        const float weight = job_.weights[at] * (i > y / half_ ? down : 1 - down);
        const float left = job_.left[at];
        float* sums = &tiles_[j * MAPS];
        sums[WEIGHT] += weight;
        sums[LEFT] += weight * left;
        sums[EXCESS] += weight * std::max(left - least, 0.f) * tables_.openness[at];
        for (Index c = 0; c < job_.planes; ++c) {
          const Index of_plane = place(burst * job_.planes + c, i, j);
          sums[SHOT] += weight * left / job_.planes * job_.shot[of_plane];
          sums[READ] += weight * left / job_.planes * job_.read[of_plane];
        }
      }
    for (int map = 0; map < MAPS; ++map)
      for (Index j = 0; j + 1 < job_.columns; ++j) {
        const float first = tiles_[j * MAPS + map], second = tiles_[(j + 1) * MAPS + map];
        float* to = &maps_[map * pitch_ + j * half_];
        for (Index x = 0; x < half_; ++x) to[x] = first * (1 - rise_[x]) + second * rise_[x];
      }
  }

  void add_frames(Index burst, Index y, float* sums) const {
    const Index row = (y + half_ / 2) / half_, width = job_.width, planes = job_.planes;
    const Index area = job_.height * width, half = half_, pitch = pitch_;
    const float total = total_weight(burst);
    for (Index grid = burst * job_.count; grid < (burst + 1) * job_.count; ++grid) {
      const float share = tables_.frame_weights[grid] / total;
      const float* image = job_.frames + grid * planes * area;
      const Index* shifts = job_.shifts + 2 * place(grid, row, 0);
      for (Index j = 0; j < job_.columns; ++j) {
        if (!open_[j]) continue;
        const float* line = image + mirror(y + shifts[2 * j], job_.height) * width;
        const Index left = j * half - half / 2, right = left + half, dx = shifts[2 * j + 1];
        const bool inside =
            left + std::min<Index>(dx, 0) >= 0 && right + std::max<Index>(dx, 0) <= width;
        for (Index c = 0; c < planes; ++c, line += area) {
          float* to = sums + c * pitch;
          for (Index x = left; inside && x < right; x += RUN) {
            Run values, sum;
            __builtin_prefetch(line + width + x);
            std::memcpy(&values, line + x + dx, sizeof values);
            std::memcpy(&sum, to + x, sizeof sum);
            sum += share * (((values <= LARGEST) & (values >= -LARGEST)) ? values : Run{});
            std::memcpy(to + x, &sum, sizeof sum);
          }
          for (Index x = std::max<Index>(left, 0); !inside && x < std::min(right, width); ++x) {
            const float value = line[mirror(x + dx, width)];
            to[x] += share * (std::abs(value) <= LARGEST ? value : 0);
          }
        }
      }
    }
  }

  const MergeJob& job_;
  const AdaptiveTables& tables_;
  const Index half_, pitch_;
  std::vector<float> tiles_, maps_;
  std::vector<char> open_;
  std::vector<float> rise_, level_, ratio_;
  Index open_burst_ = -1, open_row_ = -1;
  bool any_open_ = false;
};

inline void clean_shadows(const MergeJob& job, const AdaptiveTables& tables, Index threads) {
  threads = useful_threads(threads, job.batch * job.count * job.height * job.width);
  const Index bands = std::min((4 * threads + job.batch - 1) / job.batch, job.height);
  const auto start = [&](Index band) { return job.height * band / bands; };
  // The rows above and below each band are measured before their own band moves them.
  std::vector<ShadowRows::Row> outside(2 * job.batch * bands);
  share(job.batch * bands, threads, [&](Tasks& tasks) {
    ShadowRows rows(job, tables);
    for (Index task; tasks.next(task);) {
      const Index burst = task / bands, band = task % bands;
      rows.measure(burst, start(band) - 1, outside[2 * task]);
      rows.measure(burst, start(band + 1), outside[2 * task + 1]);
    }
  });
  share(job.batch * bands, threads, [&](Tasks& tasks) {
    ShadowRows rows(job, tables);
    ShadowRows::Row row, below;
    for (Index task; tasks.next(task);) {
      const Index burst = task / bands, first = start(task % bands), end = start(task % bands + 1);
      ShadowRows::Row& above = outside[2 * task];
      rows.measure(burst, first, row);
      for (Index y = first; y < end; ++y) {
        if (y + 1 < end) rows.measure(burst, y + 1, below);
        rows.move(burst, y, above, row, y + 1 < end ? below : outside[2 * task + 1]);
        std::swap(above, row), std::swap(row, below);
      }
    }
  });
}
