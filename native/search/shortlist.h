// The candidates that a shard hands over, and the union of several shards' candidates.
#pragma once

#include <string>
#include <string_view>

#include "index/index.h"

namespace offerset {

// For each row: its code, its vector and its price.
std::string shortlist_of(const Index& index, std::span<const uint32_t> rows);

// The shortlists' items in order, to be searched by a scan. It has no tree, links or cells.
class Union : public Index {
 public:
  Union(std::span<const std::string_view> shortlists, size_t dim, const Model& model);
  Union(const Union&) = delete;

 private:
  std::vector<uint8_t> codes_;
  std::vector<float> vectors_, price_keys_;
  std::vector<double> prices_;
  std::vector<uint32_t> by_prior_;
};

}  // namespace offerset
