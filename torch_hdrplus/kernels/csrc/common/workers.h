// Threads and large buffers.
#pragma once

#include <algorithm>
#include <atomic>
#include <exception>
#include <memory>
#include <thread>
#include <vector>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "lanes.h"

// Hands out 0, 1, ... count - 1, each to one worker.
struct Tasks {
  const Index count;
  std::atomic<Index> taken{0};

  bool next(Index& task) { return (task = taken++) < count; }
};

#ifdef __linux__
// Torch's own pool of threads, if it brought an OpenMP runtime. Those threads spin for some
// milliseconds after each torch op, so others beside them would have to fight for the cores.
extern "C" void GOMP_parallel(void (*)(void*), void*, unsigned, unsigned) __attribute__((weak));
#else
constexpr void (*GOMP_parallel)(void (*)(void*), void*, unsigned, unsigned) = nullptr;
#endif

// Calls work(tasks) on up to `threads` threads. A worker's exception reaches the caller.
template <class Work>
void share(Index count, Index threads, Work work) {
  Tasks tasks{count};
  threads = std::min(threads, count);
  if (threads <= 1) return work(tasks);

  std::atomic<Index> arrived{0};
  std::atomic<bool> failed{false};
  std::exception_ptr failure;
  auto worker = [&] {
    try {
      if (arrived++ < threads) work(tasks);
    } catch (...) {
      if (!failed.exchange(true)) failure = std::current_exception();
    }
  };
  if (GOMP_parallel) {
    GOMP_parallel([](void* call) { (*static_cast<decltype(worker)*>(call))(); }, &worker, 0, 0);
  } else {
    std::vector<std::thread> others;
    try {
      while (Index(others.size()) + 1 < threads) others.emplace_back(worker);
    } catch (const std::exception&) {
      // The system has no more threads to give, and those that started can do it all.
    }
    worker();
    for (std::thread& other : others) other.join();
  }
  if (failure) std::rethrow_exception(failure);
}

// Waking a thread takes about as long as the lightest kernel needs for this many pixels.
inline Index useful_threads(Index threads, Index pixels) {
  return std::clamp<Index>(pixels >> 16, 1, threads);
}

// Touching fresh memory 4 kB at a time can cost more than the arithmetic on it.
inline void prefer_huge_pages([[maybe_unused]] float* data, [[maybe_unused]] Index count) {
#ifdef MADV_HUGEPAGE
  constexpr std::uintptr_t PAGE = 2 << 20;
  const auto first = (reinterpret_cast<std::uintptr_t>(data) + PAGE - 1) & -PAGE;
  const auto end = reinterpret_cast<std::uintptr_t>(data + count) & -PAGE;
  if (first < end) madvise(reinterpret_cast<void*>(first), end - first, MADV_HUGEPAGE);
#endif
}
