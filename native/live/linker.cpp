#include "live/linker.h"

namespace offerset {
namespace {

constexpr size_t kNeighbours = 12, kOpenedAtOnce = 4;
constexpr float kPromotion = 0.25f;  // a rise in prior that the links of nearby items cannot cover

}  // namespace

Linker::Linker(const Index& stored, float median_prior)
    : links_(stored.links),
      codes_(stored.codes),
      prior_weight_(stored.model.sigma),
      median_prior_(median_prior) {
  links_.first_added = stored.stored;
}

// Searches keep the old array alive, and read no further in it than their own rows.
void Linker::append(uint32_t node) {
  if (count_ == capacity_) {
    capacity_ = std::max<size_t>(1024, 2 * capacity_);
    std::shared_ptr<uint32_t[]> wider(new uint32_t[capacity_]);
    std::copy_n(nodes_.get(), count_, wider.get());
    links_.added_nodes = nodes_ = std::move(wider);
  }
  nodes_[count_++] = node;
}

void Linker::note_prior(float usual) {
  links_.has_promoted |= trailer_of(codes_, next_row()).prior > usual + kPromotion;
}

bool Linker::take_place_of(uint32_t earlier) {
  const uint32_t node = links_.node_of(earlier);
  if (node == Links::kNone) return false;
  note_prior(trailer_of(codes_, node).prior);
  links_.successors.add(node, next_row());
  append(node);
  return true;
}

void Linker::meet(const KeyQuery& query, std::span<const uint32_t> nodes) {
  const size_t first = met_.size();
  size_t end = first;
  met_.resize(first + nodes.size() + kTile);
  for (uint32_t node : nodes) {
    if (node >= next_row()) continue;
    const uint64_t bit = uint64_t{1} << node % 64, word = seen_[node / 64];
    met_[end] = node, end += !(word & bit), seen_[node / 64] = word | bit;
  }
  const size_t tiles = round_up(end - first, kTile) / kTile;
  std::fill(met_.begin() + end, met_.end(), 0);
  keys_.resize(tiles * kTile), maxima_.resize(tiles);
  kernels().keys(query, codes_, &met_[first], tiles, keys_.data(), maxima_.data(),
                 scratch_.reserve(kTile * (codes_.stride + 4)));
  met_.resize(end);
  for (size_t i = first; i < end; ++i) {
    const float key = keys_[i - first];
    if (best_.size() == kNeighbours) {
      if (!(key > best_.back().key)) continue;
      best_.pop_back();
    }
    const auto is_worse = [&](const Neighbour& other) { return other.key < key; };
    best_.insert(std::find_if(best_.begin(), best_.end(), is_worse), {key, met_[i], false});
    links_.prefetch(met_[i]);
  }
}

void Linker::link(std::span<const uint32_t> nearby) {
  const uint32_t row = next_row();
  std::vector<int32_t> words(codes_.words);
  std::memcpy(words.data(), codes_.at(row), 4 * words.size());
  const int32_t sum = byte_sum(words.data(), 4 * words.size());
  // The keys are cosine + prior_weight * prior, and a margin that keeps every cosine above 0.
  const float log_weight = 0;
  KeyQuery query{};
  query.types = 1, query.words = words.data(), query.sums = &sum, query.log_weights = &log_weight;
  query.scale = trailer_of(codes_, row).scale, query.cos_margin = 2, query.slope = 1;
  query.prior_slope = prior_weight_, query.floor = INFINITY;

  seen_.resize(row / 64 + 1), best_.clear(), found_.clear();
  for (uint32_t other : nearby) found_.push_back(links_.node_of(other));
  while (!found_.empty()) {
    meet(query, found_);
    opened_.clear(), found_.clear();
    for (Neighbour& each : best_)
      if (!each.is_open && opened_.size() < kOpenedAtOnce)
        each.is_open = true, opened_.push_back(each.node);
    links_.gather(opened_, found_);
  }
  for (uint32_t node : met_) seen_[node / 64] = 0;
  met_.clear();

  for (const Neighbour& each : best_) links_.added.add(row, each.node);
  for (const Neighbour& each : best_) links_.added.add(each.node, row);
  note_prior(median_prior_);
  append(row);
}

}  // namespace offerset
