#include "search/descent.h"

#include <numeric>

namespace offerset {
namespace {

constexpr size_t kBatchRows = 128;  // rows that are fetched from memory side by side
constexpr size_t kAddedLeaf = 8;    // a guess at the rows in a leaf that changes added
constexpr float kTolerance = 0.3;   // how far, in log2, keys may be too high before a new scoring

}  // namespace

void TreeDescent::enter(const Index& index, const QuantizedUser& user, bool revenue, float margin,
                        std::span<const double> totals, float floor) {
  const Tree& tree = index.tree;
  index_ = &index, rows_ = 0;
  nodes_.reset(tree.codes, revenue ? &tree.price_keys : nullptr, index.model, user, margin, 0);
  set_totals(totals);
  children_.resize(tree.top());
  std::iota(children_.begin(), children_.end(), 0);
  tree.added_nodes({&Tree::kRoot, 1}, children_);
  nodes_.add(children_, floor);
}

void TreeDescent::set_totals(std::span<const double> totals) {
  nodes_.set_totals(totals, kTolerance);
}

bool TreeDescent::step(Eligibility& eligible, float floor) {
  const Tree& tree = index_->tree;
  // A row that a filter turns away costs little, so more are tried at once.
  const size_t row_cost = std::max<size_t>(2, 16 * eligible.bound() / index_->items);
  children_.clear(), leaves_.clear(), parents_.clear();
  size_t cost = 0;
  while (cost < 16 * kBatchRows) {
    const std::optional<uint32_t> node = nodes_.take(floor);
    if (!node) break;
    if (!tree.branches.empty()) (tree.is_leaf(*node) ? leaves_ : parents_).push_back(*node);
    tree.branches.prefetch(*node);
    if (*node >= tree.stored()) {
      cost += row_cost * kAddedLeaf;
      continue;
    }
    const uint32_t first = tree.children[*node], count = tree.children[*node + 1] - first;
    if (first < tree.stored()) {
      for (uint32_t i = 0; i < count; ++i) children_.push_back(first + i);
      cost += 16 * count;
    } else {
      eligible.offer_range(first - tree.stored(), count);
      cost += row_cost * count, rows_ += count;
    }
  }
  if (!tree.branches.empty()) {
    clear_and_trim(added_);
    tree.branches.gather(leaves_, SIZE_MAX, added_);
    eligible.offer(added_);
    rows_ += added_.size();
    tree.added_nodes(parents_, children_);
  }
  nodes_.add(children_, floor);
  return cost > 0;
}

}  // namespace offerset
