// Which vector instructions may run. __builtin_cpu_supports is always false in a Windows DLL.
#pragma once

#ifdef __x86_64__
#include <cpuid.h>
#endif

// 2 if this processor and its system run AVX-512, 1 for AVX2 with FMA, else 0.
inline int widest_instructions() {
#ifdef __x86_64__
  const auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
  unsigned a, b, c, d, saved;
  if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return 0;
  // The registers that the system saves when it switches threads.
  constexpr unsigned YMM = 0x06, ZMM = 0xe6;
  __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  if (!has(saved, YMM) || !__get_cpuid_count(7, 0, &a, &b, &c, &d) || !has(b, bit_AVX2)) return 0;
  return has(saved, ZMM) && has(b, bit_AVX512F | bit_AVX512DQ) ? 2 : 1;
#else
  return 0;
#endif
}
