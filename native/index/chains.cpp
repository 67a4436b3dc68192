#include "index/chains.h"

#include <utility>

#include "index/codes.h"
#include "index/memory.h"

namespace offerset {

std::pair<size_t, uint64_t> Chains::find(uint32_t key) const {
  for (size_t at = home_of(key);; at = at + 1 == slot_count() ? 0 : at + 1) {
    const uint64_t slot = slots_[at].load(std::memory_order_acquire);
    if (!slot || slot >> 32 == key) return {at, slot};
  }
}

// Both arrays are replaced at once, so that no reader's slots name a link that it lacks.
void Chains::grow() {
  Chains wider;
  wider.size_ = size_;
  wider.capacity_ = std::max<size_t>(1024, 2 * capacity_);
  require(wider.capacity_ <= size_t{1} << 31, "too many changes wait for a compaction");
  wider.slots_ = scattered_array<Slot>(wider.slot_count());
  wider.links_ = scattered_array<Link>(wider.capacity_ + 1);
  if (size_) std::copy_n(&links_[1], size_, &wider.links_[1]);
  for (const uint64_t slot : std::span(slots_.get(), slot_count()))
    if (slot) wider.slots_[wider.find(slot >> 32).first].store(slot, std::memory_order_relaxed);
  *this = std::move(wider);
}

void Chains::add(uint32_t key, uint32_t number) {
  if (size_ == capacity_) grow();
  const auto [at, slot] = find(key);
  links_[++size_] = {number, uint32_t(slot)};
  slots_[at].store(uint64_t{key} << 32 | size_, std::memory_order_release);
}

// The lists are walked side by side, so that their cache misses overlap.
void Chains::gather(std::span<const uint32_t> keys, size_t most, std::vector<uint32_t>& out) const {
  if (empty()) return;
  constexpr size_t kAtOnce = 64;
  const Link* const links = links_.get();
  for (; !keys.empty(); keys = keys.subspan(std::min(kAtOnce, keys.size()))) {
    const auto some = keys.first(std::min(kAtOnce, keys.size()));
    uint32_t cursors[kAtOnce];
    size_t open = 0;
    const auto follow = [&](uint32_t link) {
      __builtin_prefetch(links + link);
      cursors[open] = link, open += link != 0;
    };
    for (uint32_t key : some) prefetch(key);
    for (uint32_t key : some) follow(find(key).second);
    for (size_t step = 0; step < most && open; ++step) {
      for (uint32_t link : std::span(cursors, std::exchange(open, 0))) {
        out.push_back(links[link].number);
        follow(links[link].next);
      }
    }
  }
}

}  // namespace offerset
