// Writes lossless JPEG (ITU T.81, annex H) of 16-bit samples, each predicted from the one before.
// Twin: io/formats/codecs/lossless_jpeg.py
#pragma once

#include <algorithm>
#include <array>
#include <cstdlib>
#include <numeric>
#include <vector>

#include "../common/lanes.h"

struct JpegImage {
  const std::uint16_t* samples;
  Index rows, columns, components;
  std::uint8_t* stream;  // with room for 8 bytes a sample, and 128 more
  Index* length;
};

namespace jpeg {

// A difference is coded as its size, which is its number of bits, and then as those bits.
constexpr int SIZES = 17;
using BySize = std::array<Index, SIZES>;

// The size is a float's exponent, which the compiler can find for many samples at once.
INLINE int size_of(int difference) {
  const float odd = 2 * std::abs(difference) + 1;
  std::int32_t bits;
  std::memcpy(&bits, &odd, sizeof bits);
  return (bits >> 23) - 127;
}
// Size 16 has only one difference, so no bits follow its code.
INLINE int extra_bits(int size) { return size & 15; }

// Modulo 2^16. The first pixel of a row is predicted from the one above it.
inline std::vector<std::int16_t> differences(const JpegImage& image) {
  const Index step = image.components, width = image.columns * step;
  std::vector<std::int16_t> result(image.rows * width);
  for (Index y = 0; y < image.rows; ++y) {
    const std::uint16_t* row = image.samples + y * width;
    std::int16_t* to = &result[y * width];
    for (Index x = 0; x < step; ++x) to[x] = row[x] - (y ? row[x - width] : 1 << 15);
    for (Index x = step; x < width; ++x) to[x] = row[x] - row[x - step];
  }
  return result;
}

// For each difference, its size in the low byte, and above that the bits that follow its code.
inline std::vector<std::uint32_t> symbols_of(const std::vector<std::int16_t>& differences) {
  std::vector<std::uint32_t> symbols(differences.size());
  std::transform(differences.begin(), differences.end(), symbols.begin(), [](int difference) {
    const int size = size_of(difference);
    return ((difference - (difference < 0)) & ((1 << extra_bits(size)) - 1)) << 8 | size;
  });
  return symbols;
}

// Huffman's lengths, with 0 for a size that does not occur.
inline BySize code_lengths(const BySize& counts) {
  struct Tree {
    Index weight;
    unsigned sizes;  // a bit for each
  };
  // A leaf without a size takes the code of all ones, which T.81 reserves.
  std::vector<Tree> trees{{0, 0}};
  // With no weight below this, no code passes the limit of 16 bits.
  const Index least = std::accumulate(counts.begin(), counts.end(), Index(0)) / 1024;
  for (int size = 0; size < SIZES; ++size)
    if (counts[size]) trees.push_back({std::max(counts[size], least), 1u << size});

  BySize lengths{};
  while (trees.size() > 1) {
    std::stable_sort(trees.begin(), trees.end(),
                     [](Tree a, Tree b) { return a.weight > b.weight; });
    const Tree lightest = trees.back();
    trees.pop_back();
    trees.back() = {trees.back().weight + lightest.weight, trees.back().sizes | lightest.sizes};
    for (int size = 0; size < SIZES; ++size) lengths[size] += trees.back().sizes >> size & 1;
  }
  return lengths;
}

struct Writer {
  std::uint8_t* end;

  void byte(Index value) { *end++ = value; }
  void word(Index value) { byte(value >> 8), byte(value); }

  // A zero follows each 0xFF of the code, which would else begin a marker.
  void stuffed(const std::vector<std::uint8_t>& code) {
    for (auto from = code.begin(); from != code.end();) {
      const auto mark = std::find(from, code.end(), 0xFF);
      end = std::copy(from, mark, end);
      if ((from = mark) != code.end()) byte(*from++), byte(0);
    }
  }
};

// Writes the segment with the Huffman table, and returns the code of each size.
inline BySize write_table(Writer& out, const BySize& lengths) {
  out.word(0xFFC4);
  out.word(19 + SIZES - std::count(lengths.begin(), lengths.end(), 0));
  out.byte(0);
  for (int bits = 1; bits <= 16; ++bits) out.byte(std::count(lengths.begin(), lengths.end(), bits));
  BySize codes{};
  for (int bits = 1, code = 0; bits <= 16; ++bits, code *= 2)
    for (int size = 0; size < SIZES; ++size)
      if (lengths[size] == bits) out.byte(size), codes[size] = code++;
  return codes;
}

// These names keep a decoder from taking three components for YCbCr.
inline int name_of(Index component, Index count) {
  return count == 3 ? "RGB"[component] : component;
}

inline void write_frame_header(Writer& out, const JpegImage& image) {
  out.word(0xFFC3), out.word(8 + 3 * image.components);
  out.byte(16), out.word(image.rows), out.word(image.columns), out.byte(image.components);
  // No subsampling, and no quantisation.
  for (Index c = 0; c < image.components; ++c)
    out.byte(name_of(c, image.components)), out.byte(0x11), out.byte(0);
}

inline void write_scan_header(Writer& out, Index components) {
  out.word(0xFFDA), out.word(6 + 2 * components), out.byte(components);
  for (Index c = 0; c < components; ++c) out.byte(name_of(c, components)), out.byte(0);
  // Predictor 1, and no point transform.
  out.byte(1), out.byte(0), out.byte(0);
}

// `bits` is the length of the code. Ones fill its last byte.
inline std::vector<std::uint8_t> code_of(const std::vector<std::uint32_t>& symbols,
                                         const BySize& codes, const BySize& lengths, Index bits) {
  BySize heads, counts;
  for (int size = 0; size < SIZES; ++size)
    heads[size] = codes[size] << extra_bits(size), counts[size] = lengths[size] + extra_bits(size);
  std::vector<std::uint8_t> code(bits / 8 + 9);
  std::uint8_t* to = code.data();
  std::uint64_t latest = 0;
  unsigned waiting = 0;
  for (const std::uint32_t symbol : symbols) {
    const int size = symbol & 0xFF;
    latest = latest << counts[size] | heads[size] | symbol >> 8;
    waiting += counts[size];
    // To store a word every time is faster than to ask whether one is full.
    const std::uint64_t word = latest << (64 - waiting);
    UNROLL for (int i = 0; i < 8; ++i) to[i] = word >> (56 - 8 * i);
    to += waiting / 8, waiting %= 8;
  }
  *to |= 0xFF >> waiting;
  code.resize((bits + 7) / 8);
  return code;
}

inline void encode(const JpegImage& image) {
  const std::vector<std::uint32_t> all = symbols_of(differences(image));
  BySize counts{};
  for (const std::uint32_t symbol : all) ++counts[symbol & 0xFF];
  const BySize lengths = code_lengths(counts);
  Index bits = 0;
  for (int size = 0; size < SIZES; ++size)
    bits += counts[size] * (lengths[size] + extra_bits(size));

  Writer out{image.stream};
  out.word(0xFFD8);
  write_frame_header(out, image);
  const BySize codes = write_table(out, lengths);
  write_scan_header(out, image.components);
  out.stuffed(code_of(all, codes, lengths, bits));
  out.word(0xFFD9);
  *image.length = out.end - image.stream;
}

}  // namespace jpeg
