#include "search/greedy.h"

#include <numbers>

namespace offerset {

void Greedy::reset(const Query& query, Pool& pool) {
  query_ = &query;
  pool_ = &pool;
  clear_and_trim(first_keys_), clear_and_trim(heap_), picks_.clear();
  first_keys_.resize(pool.taken());
}

double Greedy::key_of(size_t item, const std::vector<double>& totals) const {
  const Attraction& attraction = (*pool_)[item].attraction;
  if (attraction.log_peak == -INFINITY) return kUnattractive * (2 - attraction.nearest);
  const double sum = kernels().gain(pool_->share_of(item), query_->user.types().weights().data(),
                                    totals.data(), attraction.peak, totals.size());
  return attraction.log_peak * std::numbers::log2e + std::log2(sum);
}

void Greedy::push(size_t item, uint32_t step) {
  heap_.push_back({key_of(item, totals_), (*pool_)[item].row, uint32_t(item), step});
  std::push_heap(heap_.begin(), heap_.end());
}

// The choice's totals leave out each type's largest term, since any one pick might be replaced.
void Greedy::pick(size_t item, Choice& choice) {
  choice.rows.push_back((*pool_)[item].row);
  const double peak = (*pool_)[item].attraction.peak, *const share = pool_->share_of(item);
  for (size_t u = 0; u < totals_.size(); ++u) {
    const double a = peak * share[u];
    totals_[u] += a;
    choice.totals[u] += std::min(a, largest_[u]);
    largest_[u] = std::max(a, largest_[u]);
  }
}

void Greedy::go_on(size_t k, Choice& choice, TileQueue* waiting) {
  Pool& pool = *pool_;
  const size_t width = query_->user.types().padded_size();
  totals_.assign(width, 1), largest_.assign(width, 0), choice.totals.assign(width, 1);
  choice.rows.clear();
  CapTally tally(query_->rules.caps);
  for (size_t item = 0; item < pool.taken(); ++item) pick(item, choice), tally.add(pool[item].row);
  choice.totals = totals_;
  largest_.assign(width, 0);

  double best_new = -INFINITY;
  while (first_keys_.size() < pool.size())
    best_new = std::max(best_new, first_keys_.emplace_back(key_of(first_keys_.size(), totals_)));
  while (!picks_.empty() && !(picks_.back().key > best_new)) picks_.pop_back();
  is_picked_.assign(pool.size(), false);
  for (const Entry& kept : picks_)
    pick(kept.item, choice), tally.add(kept.row), is_picked_[kept.item] = true;

  const uint32_t first_step = pool.taken();
  uint32_t step = first_step + picks_.size();
  heap_.clear();
  for (uint32_t item = first_step; item < pool.size(); ++item)
    if (!is_picked_[item]) heap_.push_back({first_keys_[item], pool[item].row, item, first_step});
  std::make_heap(heap_.begin(), heap_.end());

  size_t blocked = 0;
  while (step < k && blocked < Choice::kMostBlocked) {
    if (waiting && (heap_.empty() || heap_[0].step == step)) {
      waiting->set_totals(totals_, 1e-3f);
      if (const auto row = waiting->take(heap_.empty() ? -INFINITY : heap_[0].key)) {
        if (pool.add(*row)) push(pool.size() - 1, step);
        continue;
      }
    }
    if (heap_.empty()) break;
    const Entry best = heap_[0];
    std::pop_heap(heap_.begin(), heap_.end());
    heap_.pop_back();
    if (!query_->rules.caps.empty() && tally.blocker(best.row)) {
      ++blocked;
    } else if (best.step != step) {
      push(best.item, step);
    } else {
      pick(best.item, choice), tally.add(best.row);
      picks_.push_back(best);
      ++step;
    }
  }
  choice.stalled = step < k && blocked;
  choice.settled = step == k || choice.stalled;
  choice.floor = choice.settled && !picks_.empty() ? picks_.back().key : -INFINITY;
}

}  // namespace offerset
