#include "index/climb.h"

namespace offerset {
namespace {

constexpr size_t kAtOnce = 4;  // nodes whose links are fetched from memory side by side
constexpr size_t kBranches = 4;
constexpr float kMargin = 0.5f;  // the share of a tree node's spread that is added to its cosine
constexpr float kLogWeight = 0;

}  // namespace

// The keys are cosine + prior_weight * prior, and a margin that keeps every cosine above 0.
void Climb::aim_at(const int32_t* words, size_t dim, float scale, float prior_weight, size_t beam) {
  sum_ = byte_sum(words, dim), beam_ = beam;
  query_ = {};
  query_.types = 1, query_.words = words, query_.sums = &sum_, query_.log_weights = &kLogWeight;
  query_.scale = scale, query_.cos_margin = 2, query_.slope = 1;
  query_.prior_slope = prior_weight, query_.floor = INFINITY;
}

void Climb::rank(const Codes& codes, size_t first, size_t most, const Links* links) {
  const size_t end = met_.size(), tiles = round_up(end - first, kTile) / kTile;
  if (tiles == 0) return;
  met_.resize(first + tiles * kTile, met_.back());
  keys_.resize(tiles * kTile), maxima_.resize(tiles);
  kernels().keys(query_, codes, &met_[first], tiles, keys_.data(), maxima_.data(),
                 scratch_.reserve(kTile * (codes.stride + 4)));
  met_.resize(end);
  for (size_t i = first; i < end; ++i) {
    const float key = keys_[i - first];
    if (best_.size() < most) {
      best_.emplace_back();
    } else if (!(key > best_.back().key)) {
      continue;
    }
    size_t place = best_.size() - 1;
    for (; place > 0 && best_[place - 1].key < key; --place) best_[place] = best_[place - 1];
    best_[place] = {key, met_[i], false};
    if (links && place < 2 * kAtOnce) links->prefetch(met_[i]);
  }
}

// All stored leaves are at one depth.
std::span<const uint32_t> Climb::rows_near(const Tree& tree) {
  query_.slack_share = kMargin;
  met_.clear();
  for (uint32_t node = 0; node < tree.top(); ++node) met_.push_back(node);
  while (!met_.empty() && *std::max_element(met_.begin(), met_.end()) < tree.stored()) {
    best_.clear();
    rank(tree.codes, 0, kBranches, nullptr);
    met_.clear();
    for (const Met& parent : best_)
      for (uint32_t child = tree.children[parent.node]; child < tree.children[parent.node + 1];)
        met_.push_back(child++);
  }
  query_.slack_share = 0;
  next_.clear();
  for (uint32_t child : met_) next_.push_back(child - tree.stored());
  return next_;
}

std::span<const uint32_t> Climb::run(const Links& links, const Codes& codes, size_t rows,
                                     std::span<const uint32_t> starts,
                                     std::span<const int64_t> hidden) {
  const auto meet = [&](std::span<const uint32_t> nodes) {
    size_t end = met_.size();
    met_.resize(end + nodes.size());
    for (uint32_t node : nodes) {
      if (node >= rows) continue;
      const uint64_t bit = uint64_t{1} << node % 64, word = seen_[node / 64];
      met_[end] = node, end += !(word & bit), seen_[node / 64] = word | bit;
    }
    met_.resize(end);
  };
  seen_.resize(std::max(seen_.size(), rows / 64 + 1));
  best_.clear(), met_.clear(), opened_ = 0;
  found_.assign(hidden.begin(), hidden.end());
  meet(found_);
  const size_t skipped = met_.size();

  for (found_.assign(starts.begin(), starts.end()); !found_.empty(); opened_ += next_.size()) {
    const size_t first = met_.size();
    meet(found_);
    rank(codes, first, beam_, &links);
    next_.clear(), found_.clear();
    for (auto each = best_.begin(); each != best_.end() && next_.size() < kAtOnce; ++each)
      if (!each->is_open) each->is_open = true, next_.push_back(each->node);
    links.gather(next_, found_);
  }
  for (uint32_t node : met_) seen_[node / 64] = 0;
  scored_ = met_.size() - skipped;
  for (const Met& each : best_) found_.push_back(each.node);
  return found_;
}

}  // namespace offerset
