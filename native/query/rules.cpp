#include "query/rules.h"

#include <algorithm>

namespace offerset {

std::optional<size_t> CapTally::blocker(uint32_t row) const {
  std::optional<size_t> found;
  for (size_t cap = 0; cap < caps_.size() && !found; ++cap) {
    caps_[cap].column->each_code(row, [&](uint32_t code) {
      for (const Use& use : uses_)
        if (use.cap == cap && use.code == code && use.count >= caps_[cap].most) found = cap;
    });
  }
  return found;
}

void CapTally::add(uint32_t row) {
  for (uint32_t cap = 0; cap < caps_.size(); ++cap) {
    std::vector<uint32_t> codes;  // a list may hold a value twice
    caps_[cap].column->each_code(row, [&](uint32_t code) {
      if (code && std::find(codes.begin(), codes.end(), code) == codes.end()) codes.push_back(code);
    });
    for (uint32_t code : codes) {
      const auto use = std::find_if(uses_.begin(), uses_.end(),
                                    [&](Use each) { return each.cap == cap && each.code == code; });
      if (use == uses_.end()) {
        uses_.push_back({cap, code, 1});
      } else {
        ++use->count;
      }
    }
  }
}

std::vector<Filter> CapTally::room() const {
  std::vector<Filter> filters;
  for (size_t cap = 0; cap < caps_.size(); ++cap) {
    std::vector<Filter::Range> full;
    for (const Use& use : uses_)
      if (use.cap == cap && use.count >= caps_[cap].most) full.emplace_back(use.code, use.code + 1);
    if (!full.empty())
      filters.push_back(Filter::holding(*caps_[cap].column, std::move(full), true));
  }
  return filters;
}

}  // namespace offerset
