// Lists of numbers by key, which one thread adds to while others read, without a lock.
//
// It is a hash table whose slots point to linked lists, the newest number first. The writer fills
// in a link and then publishes it with one atomic store to the slot, so a reader sees a whole list.
// To grow, the writer makes new arrays, and readers keep the old ones alive.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

namespace offerset {

// A copy shares its lists with the original until that outgrows them. So it may show numbers that
// were added after it was made, and a reader leaves out those that it does not know.
class Chains {
 public:
  void add(uint32_t key, uint32_t number);

  // Appends the numbers of each key: the newest ones, and at most `most` for a key.
  void gather(std::span<const uint32_t> keys, size_t most, std::vector<uint32_t>& out) const;

  [[gnu::always_inline]] void prefetch(uint32_t key) const {
    if (size_) __builtin_prefetch(&slots_[home_of(key)]);
  }
  bool empty() const { return size_ == 0; }

 private:
  struct Link {
    uint32_t number, next;
  };
  // Links are numbered from 1, and 0 ends a list. A slot holds a key in its high half and that
  // key's newest link in its low half, or 0 if it is empty. Collisions go to the next slot.
  using Slot = std::atomic<uint64_t>;
  size_t slot_count() const { return capacity_ * 5 / 4; }
  size_t home_of(uint32_t key) const {
    return (key * uint64_t{0x9e3779b97f4a7c15} >> 32) * slot_count() >> 32;
  }
  // The key's slot, or the empty one where it would go, and what that held.
  std::pair<size_t, uint64_t> find(uint32_t key) const;
  void grow();

  std::shared_ptr<Slot[]> slots_;
  std::shared_ptr<Link[]> links_;
  size_t size_ = 0, capacity_ = 0;
};

}  // namespace offerset
