#include "live/inserter.h"

#include <numbers>
#include <numeric>

#include "index/memory.h"

namespace offerset {
namespace {

constexpr size_t kBeam = 6;  // inner nodes followed at each level
// The share of a node's spread that is added to its cosine, as a search would add it.
constexpr float kMargin = 0.5f;
// An item fits a node if its cosine is at most this share of the spread below a typical member's.
// With less, more nodes are added. With more, items of a new topic get lost in old leaves.
constexpr float kTolerance = 0.8f;

Trailer trailer_in(const Codes& layout, const uint8_t* code) {
  return trailer_of({{code, layout.stride}, layout.words}, 0);
}

// SplitMix64, as a number in [0, 1).
double next_uniform(uint64_t& state) {
  uint64_t z = state += 0x9e3779b97f4a7c15;
  z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
  z = (z ^ z >> 27) * 0x94d049bb133111eb;
  return ((z ^ z >> 31) >> 11) * 0x1p-53;
}

}  // namespace

Inserter::Inserter(const Index& stored, std::vector<double> log_rates, float prior_penalty,
                   float median_prior)
    : dim_(stored.dim),
      stored_(stored.stored),
      cells_(stored.cells),
      log_rates_(std::move(log_rates)),
      prior_penalty_(prior_penalty),
      tree_(stored.tree) {
  require(log_rates_.size() == cells_.size(), "expected a rate for each cell");
  if (stored.links.linked) linker_.emplace(stored, median_prior);
  make_room(tree_.nodes + 64);
  leaf_ = typical(true), inner_ = typical(false);
}

Inserter::TypicalNode Inserter::typical(bool leaves) const {
  double count = 0, squares = 0, spreads = 0;
  for (size_t node = 0; node < tree_.nodes; node += 1 + node / 512) {
    if (tree_.is_leaf(node) != leaves) continue;
    ++count, squares += squared_length(node), spreads += trailer_of(tree_.codes, node).slack;
  }
  return count ? TypicalNode{float(squares / count), float(spreads / count)} : TypicalNode{};
}

void Inserter::make_room(size_t count) {
  const size_t stride = tree_.codes.stride;
  auto nodes = std::make_shared<Nodes>(Nodes{count, scattered_array<uint8_t>(count * stride),
                                             scattered_array<uint8_t>(count),
                                             scattered_array<float>(count)});
  std::fill_n(nodes->price_keys.get(), count, -INFINITY);
  std::copy_n(tree_.codes.data, tree_.nodes * stride, nodes->codes.get());
  if (tree_.price_keys.data)
    std::copy_n(tree_.price_keys.data, tree_.nodes, nodes->price_keys.get());
  if (tree_.is_inner) std::copy_n(tree_.is_inner, tree_.nodes, nodes->is_inner.get());
  tree_.codes.data = nodes->codes.get();
  tree_.price_keys.data = nodes->price_keys.get();
  tree_.is_inner = nodes->is_inner.get();
  tree_.memory = nodes_ = std::move(nodes);
  published_nodes_ = 0;
}

float Inserter::squared_length(size_t node) const {
  const auto* const bytes = reinterpret_cast<const int8_t*>(tree_.codes.at(node));
  const float scale = trailer_of(tree_.codes, node).scale;
  return std::inner_product(bytes, bytes + dim_, bytes, 0) * scale * scale;
}

// A typical member's cosine with a node's mean is that mean's squared length. A loose node is held
// to more than that, since searches seldom open it. An added node has its first item for a mean.
bool Inserter::fits(const Visit& visit) const {
  const float typical = (tree_.is_leaf(visit.node) ? leaf_ : inner_).square;
  const float own = visit.node < tree_.stored() ? squared_length(visit.node) : typical;
  const float reach = visit.cosine + kTolerance * trailer_of(tree_.codes, visit.node).slack;
  return reach >= (typical + std::min(typical, own)) / 2;
}

// A beam search for the leaf that a user at this item would open first. Returns its visit, or -1.
int32_t Inserter::find_leaf(const uint8_t* code) {
  const Trailer item = trailer_in(tree_.codes, code);
  // Padded with zeros over the trailer, so that the loop has no remainder.
  item_.assign(tree_.codes.stride, 0);
  std::copy_n(reinterpret_cast<const int8_t*>(code), dim_, item_.begin());
  const auto dot = [&, own = item_.data(), count = tree_.codes.stride / 16 * 16](uint32_t node) {
    const auto* const bytes = reinterpret_cast<const int8_t*>(tree_.codes.at(node));
    int32_t sum = 0;
    for (size_t i = 0; i < count; ++i) sum += own[i] * int16_t{bytes[i]};
    return sum;
  };
  int32_t best = -1;
  std::vector<int32_t> inner, beam{-1};
  const auto visit = [&](uint32_t node, int32_t parent) {
    const Trailer own = trailer_of(tree_.codes, node);
    const float cosine = dot(node) * item.scale * own.scale;
    const bool leaf = tree_.is_leaf(node);
    // An inner node's prior is the largest of many, so only being above it counts.
    const float apart = leaf ? item.prior - own.prior : std::max(0.f, item.prior - own.prior);
    const float score = cosine + kMargin * own.slack - prior_penalty_ * apart * apart;
    if (std::isnan(score) || (leaf && best >= 0 && score <= visits_[best].score)) return;
    if (leaf) {
      best = visits_.size();
    } else {
      inner.push_back(visits_.size());
    }
    visits_.push_back({node, parent, cosine, score});
  };
  for (visits_.clear(), followed_.clear(); !beam.empty(); beam.swap(inner), inner.clear()) {
    for (int32_t parent : beam) {
      const uint32_t node = parent < 0 ? Tree::kRoot : visits_[parent].node;
      size_t first = 0, end = parent < 0 ? tree_.top() : 0;
      if (node < tree_.stored()) first = tree_.children[node], end = tree_.children[node + 1];
      for (size_t child = first; child < end; ++child) visit(child, parent);
      numbers_.clear();
      tree_.added_nodes({&node, 1}, numbers_);
      for (uint32_t child : numbers_) visit(child, parent);
    }
    const size_t kept = std::min(kBeam, inner.size());
    std::partial_sort(inner.begin(), inner.begin() + kept, inner.end(),
                      [&](int32_t a, int32_t b) { return visits_[a].score > visits_[b].score; });
    inner.resize(kept);
    followed_.insert(followed_.end(), inner.rbegin(), inner.rend());
  }
  return best;
}

uint32_t Inserter::new_node(const uint8_t* code, uint32_t parent, bool inner, float price_key) {
  const size_t node = tree_.nodes, stride = tree_.codes.stride;
  if (node == nodes_->capacity) make_room(node + node / 4);
  Trailer trailer = trailer_in(tree_.codes, code);
  trailer.slack += (inner ? inner_ : leaf_).spread;
  std::copy_n(code, stride, &nodes_->codes[node * stride]);
  std::memcpy(&nodes_->codes[(node + 1) * stride - sizeof trailer], &trailer, sizeof trailer);
  nodes_->is_inner[node] = inner;
  nodes_->price_keys[node] = price_key;
  tree_.branches.add(parent, node);
  return tree_.nodes++;
}

// A bound that a search may be reading is raised in a copy of the nodes.
void Inserter::raise(uint32_t node, float prior, float price_key) {
  const float before = trailer_of(tree_.codes, node).prior, top = std::max(before, prior);
  const float key = price_key + (prior - top) * std::numbers::log2e_v<float>;
  if (top == before && !(key > nodes_->price_keys[node])) return;
  if (node < published_nodes_) make_room(nodes_->capacity);
  std::memcpy(&nodes_->codes[(node + 1) * tree_.codes.stride - sizeof top], &top, sizeof top);
  nodes_->price_keys[node] = std::max(nodes_->price_keys[node], key);
}

void Inserter::choose_buckets(const float* vector, float prior, uint64_t seed) {
  buckets_.clear();
  for (size_t c = 0; c < cells_.size(); ++c) {
    const Cell& cell = cells_[c];
    if (next_uniform(seed) >= std::exp(std::min(0.0, log_rates_[c] + prior))) continue;
    numbers_.assign(cell.tables(), 0);
    if (cell.hash()) cell.hash()->hash(vector, cell.tables(), numbers_.data(), scratch_);
    for (uint32_t table = 0; table < cell.tables(); ++table) {
      buckets_.push_back(cell.key_of({table, numbers_[table]}));
      members_.prefetch(buckets_.back());
    }
  }
}

// An item unlike its nearest leaf starts a new one, under the lowest node that it does fit. So a
// new kind of item is found, although no stored leaf points to it.
void Inserter::place(uint32_t row, const Row& given, const uint8_t* code) {
  const float prior = trailer_in(tree_.codes, code).prior, price_key = given.price_key;
  choose_buckets(given.vector, prior, given.seed);
  int32_t at = find_leaf(code);
  nearby_.clear();
  if (at >= 0 && linker_) list_leaf(visits_[at].node);
  if (at < 0 || !fits(visits_[at])) {
    const auto found = std::find_if(followed_.rbegin(), followed_.rend(),
                                    [&](int32_t visit) { return fits(visits_[visit]); });
    at = found == followed_.rend() ? -1 : *found;
  }
  uint32_t node = at < 0 ? Tree::kRoot : visits_[at].node;
  if (at < 0 && inner_.spread > 0) node = new_node(code, node, true, price_key);
  if (node == Tree::kRoot || !tree_.is_leaf(node)) node = new_node(code, node, false, price_key);
  for (; at >= 0; at = visits_[at].parent) raise(visits_[at].node, prior, price_key);
  tree_.branches.add(node, row);
  for (uint32_t key : buckets_) members_.add(key, row);
}

void Inserter::list_leaf(uint32_t leaf) {
  if (leaf < tree_.stored())
    for (size_t child = tree_.children[leaf]; child < tree_.children[leaf + 1]; ++child)
      nearby_.push_back(child - tree_.stored());
  tree_.branches.gather({&leaf, 1}, kTile, nearby_);
}

void Inserter::add(std::span<const Row> rows, const Codes& codes) {
  if (linker_) linker_->read_from(codes.data);
  for (const Row& row : rows) {
    if (row.available) place(stored_ + added_, row, codes.at(added_));
    ++added_;
    if (!linker_ || (row.earlier >= 0 && linker_->take_place_of(row.earlier))) continue;
    row.available ? linker_->link(nearby_) : linker_->leave_out();
  }
}

void Inserter::publish_to(Index& index) {
  index.tree = tree_, index.added_members = members_;
  if (linker_) index.links = linker_->links();
  published_nodes_ = tree_.nodes;
}

}  // namespace offerset
