#include "index/string_table.h"

#include "index/codes.h"

namespace offerset {
namespace {

// Part of the index format: 64-bit FNV-1a, then one multiplication to spread similar ids.
size_t home_of(std::string_view text, size_t slots) {
  uint64_t hash = 0xcbf29ce484222325;
  for (unsigned char byte : text) hash = (hash ^ byte) * 0x100000001b3;
  return ((hash * 0x9e3779b97f4a7c15) >> 32) * slots >> 32;
}

}  // namespace

StringTable::StringTable(std::span<const uint64_t> starts, std::span<const uint8_t> bytes,
                         std::span<const uint32_t> slots)
    : starts_(starts), bytes_(bytes), slots_(slots) {
  require(!starts.empty() && slots.size() >= starts.size() && slots.size() <= UINT32_MAX,
          "a string table needs more slots than strings");
}

std::string_view StringTable::at(size_t row) const {
  require_intact(
      row < size() && starts_[row] <= starts_[row + 1] && starts_[row + 1] <= bytes_.size(),
      "a string lies outside its table");
  return {reinterpret_cast<const char*>(bytes_.data()) + starts_[row],
          starts_[row + 1] - starts_[row]};
}

void StringTable::prefetch(std::span<const uint32_t> rows) const {
  for (uint32_t row : rows)
    if (row < size()) __builtin_prefetch(&starts_[row]);
  for (uint32_t row : rows)
    if (row < size() && starts_[row] < bytes_.size()) __builtin_prefetch(&bytes_[starts_[row]]);
}

size_t StringTable::slot_of(std::string_view text, size_t slot,
                            std::span<const uint32_t> slots) const {
  for (size_t tried = 0; slots[slot] != kEmpty && at(slots[slot]) != text; ++tried) {
    require_intact(tried < slots.size(), "a string table has no empty slot");
    if (++slot == slots.size()) slot = 0;
  }
  return slot;
}

std::vector<int64_t> StringTable::find(std::span<const std::string_view> texts) const {
  std::vector<int64_t> rows(texts.size());
  std::vector<uint32_t> likely(texts.size());
  for (size_t i = 0; i < texts.size(); ++i) {
    rows[i] = home_of(texts[i], slots_.size());
    __builtin_prefetch(&slots_[rows[i]]);
  }
  for (size_t i = 0; i < texts.size(); ++i) likely[i] = slots_[rows[i]];
  prefetch(likely);
  for (size_t i = 0; i < texts.size(); ++i) {
    const uint32_t row = slots_[slot_of(texts[i], rows[i], slots_)];
    rows[i] = row == kEmpty ? int64_t{-1} : row;
  }
  return rows;
}

std::vector<uint32_t> StringTable::after(std::string_view text, size_t count) const {
  const auto by_text = [&](uint32_t a, uint32_t b) { return at(a) < at(b); };
  std::vector<uint32_t> heap;
  for (uint32_t row = 0; row < size() && count > 0; ++row) {
    const bool is_full = heap.size() == count;
    if ((is_full && !by_text(row, heap[0])) || at(row) <= text) continue;
    if (is_full) std::pop_heap(heap.begin(), heap.end(), by_text), heap.pop_back();
    heap.push_back(row), std::push_heap(heap.begin(), heap.end(), by_text);
  }
  std::sort_heap(heap.begin(), heap.end(), by_text);
  return heap;
}

std::pair<int64_t, int64_t> StringTable::fill(std::span<uint32_t> slots) const {
  std::fill(slots.begin(), slots.end(), kEmpty);
  for (size_t row = 0; row < size(); ++row) {
    if (row + 16 < size()) __builtin_prefetch(&slots[home_of(at(row + 16), slots.size())]);
    uint32_t& slot = slots[slot_of(at(row), home_of(at(row), slots.size()), slots)];
    if (slot != kEmpty) return {slot, row};
    slot = uint32_t(row);
  }
  return {-1, -1};
}

}  // namespace offerset
