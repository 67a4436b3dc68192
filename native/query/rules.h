// What a request allows in its offer.
#pragma once

#include <optional>
#include <stdexcept>
#include <string>

#include "index/filter.h"

namespace offerset {

struct Cap {
  const Column* column;
  uint32_t most;  // items that hold any one value; items without a value are not limited
};

struct Rules {
  std::optional<Filter> filter;
  std::optional<std::vector<uint32_t>> only;
  std::vector<uint32_t> pinned;
  std::vector<Cap> caps;
  std::vector<float> dislikes;  // unit vectors
  bool revenue = false;
  // What the answer lists: every candidate, or else those whose key for an empty offer reaches
  // `list_above`. If that is infinite, a few of the best.
  bool list_candidates = false;
  std::optional<float> list_above;
};

// The message is the pin's position, a space, and the word for the rule that it breaks.
struct BadPin : std::runtime_error {
  BadPin(size_t position, const std::string& rule)
      : runtime_error(std::to_string(position) + " " + rule) {}
};

// How much of each cap a set of items has used.
class CapTally {
 public:
  explicit CapTally(std::span<const Cap> caps = {}) : caps_(caps) {}

  // The position of a cap that leaves no room for this row.
  std::optional<size_t> blocker(uint32_t row) const;
  void add(uint32_t row);
  // For each cap with a value that is used up, a filter that passes the rows without one.
  std::vector<Filter> room() const;

 private:
  struct Use {
    uint32_t cap, code, count;
  };
  std::span<const Cap> caps_;
  std::vector<Use> uses_;
};

}  // namespace offerset
