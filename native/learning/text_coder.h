// Numbers a log's ids as they first appear.
//
// With millions of ids nearly every lookup misses the caches, so texts are looked up a few at a
// time, with their memory fetched side by side. That is several times as fast as Arrow's way.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace offerset {

class TextCoder {
 public:
  // Text i is data[ends[i]] up to data[ends[i + 1]]. It gets the code -1 if it is not `given`.
  void encode(std::string_view data, std::span<const int64_t> ends, std::span<const bool> given,
              int32_t* codes);

  // The distinct texts so far, in the same form.
  const std::string& data() const { return data_; }
  const std::vector<int64_t>& ends() const { return ends_; }

 private:
  struct Slot {
    uint32_t hash;
    int32_t code = -1;
  };

  std::string_view text_of(int32_t code) const;
  int32_t code_of(std::string_view text, uint32_t hash);
  void grow();

  std::string data_;
  std::vector<int64_t> ends_{0};
  std::vector<Slot> slots_ = std::vector<Slot>(256);  // a power of two, with linear probing
};

}  // namespace offerset
