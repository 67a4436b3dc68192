#include "live/linker.h"

namespace offerset {
namespace {

constexpr size_t kNeighbours = 12;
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

void Linker::link(std::span<const uint32_t> nearby) {
  const uint32_t row = next_row();
  words_.resize(codes_.words), starts_.clear();
  std::memcpy(words_.data(), codes_.at(row), 4 * words_.size());
  for (uint32_t other : nearby) starts_.push_back(links_.node_of(other));
  climb_.aim_at(words_.data(), 4 * words_.size(), trailer_of(codes_, row).scale, prior_weight_,
                kNeighbours);
  const std::span<const uint32_t> neighbours = climb_.run(links_, codes_, row, starts_);
  for (uint32_t node : neighbours) links_.added.add(row, node);
  for (uint32_t node : neighbours) links_.added.add(node, row);
  note_prior(median_prior_);
  append(row);
}

}  // namespace offerset
