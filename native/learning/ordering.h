// Puts a log's events in each user's order, without repeats.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace offerset {

struct EventColumns {
  std::span<const int32_t> users, items;
  std::span<const double> times;   // empty if the events are in order as they are
  std::span<const float> weights;  // empty if all count alike
};

// User u first took items[starts[u] : starts[u + 1]]. An item has the largest weight of its events.
struct OrderedEvents {
  std::vector<int64_t> starts;
  std::vector<int32_t> items;
  std::vector<float> weights;
};

// `order` lists every event, and settles the order of those at equal times.
OrderedEvents in_order(const EventColumns& log, std::span<const uint32_t> order, size_t user_count,
                       size_t item_count);

}  // namespace offerset
