// The entry points that kernels/native/ calls. setup.py builds this once per instruction set.
// Each struct that they take holds pointers and 64-bit integers alone, and has a named tuple with
// the same fields in Python.
#include "alignment/align.h"
#include "common/processor.h"
#include "deep/convolution.h"
#include "deep/realignment.h"
#include "files/lossless_jpeg.h"
#include "finishing/finish.h"
#include "merging/adaptive.h"
#include "merging/backward/waves.h"
#include "merging/paper.h"
#include "merging/shadows.h"
#include "resolving/solve.h"
#include "sensor/suspects.h"

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

namespace {

// Returns 0, or 1 if memory ran out.
template <class Work>
int guarded(Work work) {
  try {
    work();
    return 0;
  } catch (const std::bad_alloc&) {
    return 1;
  }
}

template <template <int> class Merge, class Tables>
int merge(const MergeJob& job, const Tables& tables, Index threads) {
  return guarded([&] {
    (job.tile == 16 ? blend_bands<Merge, 16, Tables> : blend_bands<Merge, 32, Tables>)(
        job, tables, threads);
  });
}

}  // namespace

// Raise it, here and in library.py, when a record changes: an older build is then left unused.
EXPORT int interface_version() { return 11; }

EXPORT int instruction_level() { return widest_instructions(); }

EXPORT int align_bursts(const Alignment* job, Index threads) {
  return guarded([&] { align(*job, threads); });
}

EXPORT int paper_merge(const MergeJob* job, const PaperTables* tables, Index threads) {
  return merge<PaperMerge>(*job, *tables, threads);
}

EXPORT int adaptive_merge(const MergeJob* job, const AdaptiveTables* tables, Index threads) {
  if (merge<AdaptiveMerge>(*job, *tables, threads)) return 1;
  return tables->shadows ? guarded([&] { clean_shadows(*job, *tables, threads); }) : 0;
}

EXPORT int adaptive_backward(const MergeJob* job, const AdaptiveTables* tables,
                             const MergeGradients* by, Index threads) {
  return guarded([&] {
    (job->tile == 16 ? run_waves<16> : run_waves<32>)(*job, *tables, *by, threads);
  });
}

EXPORT int convolve(const Convolution* job, Index threads) {
  return guarded([&] { winograd::convolve(*job, threads); });
}

EXPORT int cell_errors(const Warp* job, const CellErrors* errors, Index threads) {
  return guarded([&] { realignment::measure_errors(*job, *errors, threads); });
}

EXPORT int move_frames(const Warp* job, const MovedFrames* results, Index threads) {
  return guarded([&] { realignment::move_frames(*job, *results, threads); });
}

EXPORT int resolve_piece(const resolving::ResolvingJob* job, const resolving::Workspace* workspace,
                         Index threads) {
  return guarded([&] { resolving::solve(*job, *workspace, threads); });
}

EXPORT int finish_picture(const finishing::Buffers* buffers, const finishing::Placement* placement,
                          const finishing::Layout* layout, const finishing::Switches* switches,
                          Index threads) {
  const finishing::Job job{*buffers, *placement, *layout, *switches, *buffers->numbers};
  return guarded([&] { finishing::finish(job, threads); });
}

EXPORT int suspects(const Suspects* job, Index threads) {
  return guarded([&] { find_suspects(*job, threads); });
}

EXPORT int encode_jpeg(const JpegImage* image, Index) {
  return guarded([&] { jpeg::encode(*image); });
}
