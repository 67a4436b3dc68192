#include "greedy.h"

#include <numbers>

namespace offerset {

void Greedy::reset(const Index& index, const User& user, size_t k) {
  most_picks_ = k;
  index_ = &index;
  user_ = &user;
  width_ = user.types().padded_size();
  items_.clear(), picks_.clear();
  ones_.assign(user.types().size(), 1);
  open_totals_ = ones_;
  last_key_ = -INFINITY;
}

// log2 of the gain, Σ w a / (D (D + a)).
double Greedy::key_of(size_t item, const std::vector<double>& totals) const {
  const Attraction& attraction = items_[item].attraction;
  if (attraction.log_peak == -INFINITY) return kUnattractive * (2 - attraction.nearest);
  const double* const share = share_of(item);
  const std::span<const double> weights = user_->types().weights();
  const double sum = sum_of<2>(weights.size(), [&](size_t u) {
    return weights[u] * share[u] / (totals[u] * (totals[u] + attraction.peak * share[u]));
  });
  return attraction.log_peak * std::numbers::log2e + std::log2(sum);
}

// Identical items tie on their bounds, so they arrive together. Only the first k of them, by row,
// can be picked, and keeping the others would have every step look at them all again.
bool Greedy::is_spare_copy(size_t item) {
  if (item == 0 || items_[item].key_alone != items_[item - 1].key_alone ||
      !std::equal(share_of(item - 1), share_of(item), share_of(item)))
    copies_.clear();
  const uint32_t row = items_[item].row;
  if (copies_.size() >= most_picks_ && row > copies_[most_picks_ - 1]) return true;
  copies_.insert(std::upper_bound(copies_.begin(), copies_.end(), row), row);
  return false;
}

bool Greedy::evaluate(uint32_t row) {
  const float* const vector = index_->vector(row);
  if (user_->owns(vector)) return false;
  const size_t item = items_.size();
  if (shares_.size() < (item + 1) * width_) shares_.resize(2 * (item + 1) * width_);
  double* const share = &shares_[item * width_];
  items_.push_back(
      {row, user_->types().attraction(index_->model, vector, index_->prior(row), share), 0});
  items_[item].key_alone = key_of(item, ones_);
  // Only a damaged vector gives NaN.
  if (std::isnan(items_[item].key_alone) || is_spare_copy(item)) items_.pop_back();
  return items_.size() > item;
}

bool Greedy::admit(std::span<const uint32_t> rows) {
  for (uint32_t row : rows) prefetch(index_->vector(row), 4 * index_->dim);
  bool matters = false;
  for (uint32_t row : rows)
    if (evaluate(row) && !matters) matters = key_of(items_.size() - 1, open_totals_) >= last_key_;
  return matters;
}

void Greedy::push(size_t item, uint32_t step) {
  heap_.push_back({key_of(item, totals_), items_[item].row, uint32_t(item), step});
  std::push_heap(heap_.begin(), heap_.end());
}

void Greedy::pick(size_t item) {
  picks_.push_back(items_[item].row);
  for (size_t u = 0; u < totals_.size(); ++u) {
    const double a = items_[item].attraction.peak * share_of(item)[u];
    totals_[u] += a;
    open_totals_[u] += std::min(a, largest_[u]);
    largest_[u] = std::max(a, largest_[u]);
  }
}

void Greedy::run(size_t k, TileQueue* waiting) {
  totals_ = open_totals_ = ones_;
  largest_.assign(ones_.size(), 0);
  picks_.clear(), heap_.clear();
  last_key_ = -INFINITY;
  for (uint32_t item = 0; item < items_.size(); ++item)
    heap_.push_back({items_[item].key_alone, items_[item].row, item, 0});
  std::make_heap(heap_.begin(), heap_.end());

  for (uint32_t step = 0; step < k;) {
    if (waiting && (heap_.empty() || heap_[0].step == step)) {
      waiting->set_totals(totals_, 1e-3f);
      if (const auto row = waiting->take(heap_.empty() ? -INFINITY : heap_[0].key)) {
        if (evaluate(*row)) push(items_.size() - 1, step);
        continue;
      }
    }
    if (heap_.empty()) return;
    const Entry best = heap_[0];
    std::pop_heap(heap_.begin(), heap_.end());
    heap_.pop_back();
    if (best.step != step) {
      push(best.item, step);
      continue;
    }
    pick(best.item);
    if (++step == k) last_key_ = best.key;
  }
}

Figures figures_of(const Index& index, const User& user, std::span<const uint32_t> rows) {
  const Mixture& types = user.whole();
  const size_t width = types.padded_size();
  std::vector<double> totals(types.size(), 1), shares(rows.size() * width);
  std::vector<Attraction> pulls(rows.size());
  double top = -INFINITY, relative = 0;
  Figures figures{std::vector<double>(rows.size()), std::vector<double>(rows.size()),
                  std::vector<std::optional<uint32_t>>(rows.size())};
  for (size_t i = 0; i < rows.size(); ++i) {
    double* const share = &shares[i * width];
    pulls[i] = types.attraction(index.model, index.vector(rows[i]), index.prior(rows[i]), share);
    top = std::max(top, pulls[i].log_peak);
    for (size_t u = 0; u < types.size(); ++u) {
      const double a = pulls[i].peak * share[u];
      figures.gains[i] += types.weights()[u] * a / (totals[u] * (totals[u] + a));
      totals[u] += a;
    }
  }
  for (size_t u = 0; u < types.size(); ++u) totals[u] = types.weights()[u] / totals[u];
  for (size_t i = 0; i < rows.size(); ++i) {
    double most = 0, sum = 0;
    for (size_t u = 0; u < types.size(); ++u) {
      const double part = shares[i * width + u] * totals[u];
      sum += part;
      if (part > most) most = part, figures.because[i] = types.entries()[u];
    }
    figures.conversion += figures.probabilities[i] = pulls[i].peak * sum;
    if (sum > 0) relative += std::exp(pulls[i].log_peak - top) * sum;
  }
  figures.conversion = std::min(figures.conversion, 1.0);
  figures.log_conversion = top + std::log(relative);
  return figures;
}

}  // namespace offerset
