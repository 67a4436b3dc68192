// A table of UTF-8 strings in flat arrays, with a hash index from string to row.
#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

namespace offerset {

// String i is bytes[starts[i] : starts[i + 1]]. A string's row is in the first slot, from its hash
// onwards, that holds it or kEmpty.
class StringTable {
 public:
  static constexpr uint32_t kEmpty = UINT32_MAX;

  StringTable(std::span<const uint64_t> starts, std::span<const uint8_t> bytes,
              std::span<const uint32_t> slots);

  size_t size() const { return starts_.size() - 1; }
  std::string_view at(size_t row) const;
  // Starts to load these strings, so that their cache misses overlap.
  void prefetch(std::span<const uint32_t> rows) const;
  // The row of each text, or -1.
  std::vector<int64_t> find(std::span<const std::string_view> texts) const;
  // The rows of the first `count` strings that sort after `text`, in order. It reads all strings.
  std::vector<uint32_t> after(std::string_view text, size_t count) const;
  // Fills `slots`. Stops at the first string that occurs twice and returns its two rows,
  // or (-1, -1) when all differ.
  std::pair<int64_t, int64_t> fill(std::span<uint32_t> slots) const;

 private:
  size_t slot_of(std::string_view text, size_t home, std::span<const uint32_t> slots) const;

  std::span<const uint64_t> starts_;
  std::span<const uint8_t> bytes_;
  std::span<const uint32_t> slots_;
};

}  // namespace offerset
