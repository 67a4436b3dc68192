#include "learning/text_coder.h"

#include <algorithm>

namespace offerset {

std::string_view TextCoder::text_of(int32_t code) const {
  return {data_.data() + ends_[code], size_t(ends_[code + 1] - ends_[code])};
}

int32_t TextCoder::code_of(std::string_view text, uint32_t hash) {
  for (size_t at = hash;; ++at) {
    Slot& slot = slots_[at & (slots_.size() - 1)];
    if (slot.code < 0) {
      slot = {hash, int32_t(ends_.size() - 1)};
      data_ += text, ends_.push_back(data_.size());
      return slot.code;
    }
    if (slot.hash == hash && text_of(slot.code) == text) return slot.code;
  }
}

void TextCoder::grow() {
  std::vector<Slot> larger(2 * slots_.size());
  for (const Slot& slot : slots_) {
    if (slot.code < 0) continue;
    size_t at = slot.hash;
    while (larger[at & (larger.size() - 1)].code >= 0) ++at;
    larger[at & (larger.size() - 1)] = slot;
  }
  slots_.swap(larger);
}

void TextCoder::encode(std::string_view data, std::span<const int64_t> ends,
                       std::span<const bool> given, int32_t* codes) {
  constexpr size_t kAtOnce = 32;
  for (size_t first = 0; first < given.size(); first += kAtOnce) {
    if (2 * (ends_.size() + kAtOnce) > slots_.size()) grow();
    const size_t count = std::min(kAtOnce, given.size() - first), mask = slots_.size() - 1;
    std::string_view texts[kAtOnce];
    uint32_t hashes[kAtOnce];
    int32_t likely[kAtOnce];
    for (size_t i = 0; i < count; ++i) {
      texts[i] = data.substr(ends[first + i], ends[first + i + 1] - ends[first + i]);
      hashes[i] = std::hash<std::string_view>()(texts[i]);
      __builtin_prefetch(&slots_[hashes[i] & mask]);
    }
    for (size_t i = 0; i < count; ++i)
      __builtin_prefetch(&ends_[likely[i] = std::max(0, slots_[hashes[i] & mask].code)]);
    for (size_t i = 0; i < count; ++i) __builtin_prefetch(data_.data() + ends_[likely[i]]);
    for (size_t i = 0; i < count; ++i)
      codes[first + i] = given[first + i] ? code_of(texts[i], hashes[i]) : -1;
  }
}

}  // namespace offerset
