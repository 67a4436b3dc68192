#include "learning/ordering.h"

#include <algorithm>
#include <numeric>

namespace offerset {

OrderedEvents in_order(const EventColumns& log, std::span<const uint32_t> order, size_t user_count,
                       size_t item_count) {
  std::vector<size_t> ends(user_count + 1);
  for (int32_t user : log.users) ++ends[user + 1];
  std::partial_sum(ends.begin(), ends.end(), ends.begin());
  std::vector<uint32_t> by_user(order.size());
  for (size_t i = 0; i < order.size(); ++i) {
    if (i + 16 < order.size()) __builtin_prefetch(&log.users[order[i + 16]]);
    by_user[ends[log.users[order[i]]]++] = order[i];
  }

  struct Event {
    double time;
    int32_t item;
    float weight;
  };
  OrderedEvents ordered{{0}, {}, {}};
  ordered.items.reserve(order.size());
  std::vector<Event> own;
  std::vector<int64_t> places(item_count, -1);  // where each item was put last
  for (size_t user = 0; user < user_count; ++user) {
    own.clear();
    for (size_t at = user ? ends[user - 1] : 0; at < ends[user]; ++at) {
      const uint32_t event = by_user[at], later = by_user[std::min(at + 24, order.size() - 1)];
      __builtin_prefetch(&log.items[later]);
      if (!log.times.empty()) __builtin_prefetch(&log.times[later]);
      own.push_back({log.times.empty() ? 0 : log.times[event], log.items[event],
                     log.weights.empty() ? 0 : log.weights[event]});
    }
    std::stable_sort(own.begin(), own.end(), [](Event a, Event b) { return a.time < b.time; });
    for (const Event& event : own) {
      int64_t& place = places[event.item];
      if (place < ordered.starts.back()) {
        place = ordered.items.size();
        ordered.items.push_back(event.item);
        if (!log.weights.empty()) ordered.weights.push_back(event.weight);
      } else if (!log.weights.empty()) {
        ordered.weights[place] = std::max(ordered.weights[place], event.weight);
      }
    }
    ordered.starts.push_back(ordered.items.size());
  }
  return ordered;
}

}  // namespace offerset
