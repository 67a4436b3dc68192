#include "search/revenue.h"

#include <numbers>
#include <numeric>

namespace offerset {
namespace {

constexpr size_t kMostPasses = 10;
constexpr double kNegligible = 1e-6;  // a short set is not made longer for this share of revenue

// Type u's revenue is R(u) = Σ price · a / D(u), and an item adds Σ w a (price - R) / (D + a).
class Assortment {
 public:
  Assortment(const Index& index, const Query& query, const Pool& pool)
      : pool_(pool), caps_(query.rules.caps), weights_(query.user.types().weights()) {
    for (size_t item = 0; item < pool.size(); ++item) {
      prices_.push_back(index.price(pool[item].row));
      if (prices_.back() > 0) shift_ = std::max(shift_, pool[item].attraction.log_peak);
    }
    // Gains are in units of e^shift, so that they rank even where every a underflows.
    for (size_t item = 0; item < pool.size(); ++item)
      scales_.push_back(std::exp(std::min(0.0, pool[item].attraction.log_peak - shift_)));
    chosen_.resize(pool.size());
    for (size_t item = 0; item < pool.taken(); ++item) add(item);
    settle();
  }

  void grow(size_t k) {
    while (set_.size() < k) {
      const Best best = best_addition();
      stalled_ = best.blocked >= Choice::kMostBlocked || (best.blocked && !best.item);
      if (stalled_ || !best.item) return;
      add(*best.item);
      settle();
    }
  }

  // Tries each pick against its best replacement, and against none.
  bool improve() {
    bool changed = false;
    weakest_ = INFINITY;
    for (size_t turns = set_.size() - pool_.taken(); turns > 0; --turns) {
      const size_t old = set_[pool_.taken()];
      set_.erase(set_.begin() + pool_.taken());
      chosen_[old] = false;
      settle();
      const Best best = best_addition();
      const bool stays = gain(old) > 0 && gain(old) >= best.gain * (1 - 1e-9);
      changed |= !stays;
      if (best.item) add(stays ? old : *best.item), weakest_ = std::min(weakest_, best.gain);
    }
    settle();
    return changed;
  }

  void report(size_t k, Choice& choice) {
    const size_t size = set_.size();
    const double worth = std::accumulate(set_.begin(), set_.end(), 0.0, [&](double sum, size_t i) {
      return sum + scales_[i] * prices_[i] / (1 + pool_[i].attraction.peak);
    });
    choice.stalled = stalled_ && size < k;
    choice.settled = size > pool_.taken();
    const double least = size == k || choice.stalled ? weakest_ : kNegligible * worth;
    choice.floor =
        choice.settled ? shift_ * std::numbers::log2e + std::log2(least) : kUnattractive / 2;

    // The picks in greedy order. An item's gain is at most price · Σ w a / D, and keys divide by
    // the square of a total, so the choice holds the roots.
    std::vector<size_t> rest(set_.begin() + pool_.taken(), set_.end());
    set_.resize(pool_.taken());
    settle();
    choice.totals = totals_;
    std::vector<double> largest(weights_.size());
    while (!rest.empty()) {
      const auto next = std::max_element(rest.begin(), rest.end(),
                                         [&](size_t a, size_t b) { return gain(a) < gain(b); });
      for (size_t u = 0; u < weights_.size(); ++u) {
        const double a = pool_[*next].attraction.peak * pool_.share_of(*next)[u];
        choice.totals[u] += std::min(a, largest[u]);
        largest[u] = std::max(a, largest[u]);
      }
      set_.push_back(*next);
      rest.erase(next);
      settle();
    }
    for (double& total : choice.totals) total = std::sqrt(total);
    choice.rows.clear();
    for (size_t item : set_) choice.rows.push_back(pool_[item].row);
  }

 private:
  struct Best {
    std::optional<size_t> item;
    double gain = 0;
    size_t blocked = 0;  // items that would gain more, but for the caps
  };

  void add(size_t item) { set_.push_back(item), chosen_[item] = true; }

  void settle() {
    totals_.assign(weights_.size(), 1), revenues_.assign(weights_.size(), 0);
    tally_ = CapTally(caps_);
    for (size_t item : set_) {
      tally_.add(pool_[item].row);
      for (size_t u = 0; u < weights_.size(); ++u) {
        const double a = pool_[item].attraction.peak * pool_.share_of(item)[u];
        totals_[u] += a, revenues_[u] += a * prices_[item];
      }
    }
    for (size_t u = 0; u < weights_.size(); ++u) revenues_[u] /= totals_[u];
  }

  double gain(size_t item) const {
    const double peak = pool_[item].attraction.peak, *const share = pool_.share_of(item);
    return scales_[item] * sum_of<2>(weights_.size(), [&](size_t u) {
             return weights_[u] * share[u] * (prices_[item] - revenues_[u]) /
                    (totals_[u] + peak * share[u]);
           });
  }

  Best best_addition() const {
    Best best;
    std::vector<double> blocked;
    for (size_t item = pool_.taken(); item < pool_.size(); ++item) {
      const double own = chosen_[item] ? 0 : gain(item);
      if (!(own > best.gain)) continue;
      if (tally_.blocker(pool_[item].row)) {
        blocked.push_back(own);
      } else {
        best.item = item, best.gain = own;
      }
    }
    for (double own : blocked) best.blocked += own > best.gain;
    return best;
  }

  const Pool& pool_;
  const std::span<const Cap> caps_;
  const std::span<const double> weights_;
  double shift_ = -1e300, weakest_ = INFINITY;
  bool stalled_ = false;
  std::vector<double> prices_, scales_, totals_, revenues_;
  std::vector<size_t> set_;
  std::vector<bool> chosen_;
  CapTally tally_;
};

// The highest odds, Σ a(v, u), that k items reach with one type: the pool's, and any number of
// others that each have a(v, u) = unseen / w(u).
double highest_odds(const Query& query, const Pool& pool, double unseen) {
  const std::span<const double> weights = query.user.types().weights();
  double highest = 0;
  std::vector<double> attractions;
  for (size_t u = 0; u < weights.size(); ++u) {
    attractions.assign(query.k, unseen / weights[u]);
    for (size_t item = 0; item < pool.size(); ++item)
      attractions.push_back(pool[item].attraction.peak * pool.share_of(item)[u]);
    std::nth_element(attractions.begin(), attractions.begin() + query.k - 1, attractions.end(),
                     std::greater());
    highest =
        std::max(highest, std::accumulate(attractions.begin(), attractions.begin() + query.k, 0.0));
  }
  return highest;
}

}  // namespace

void choose_for_revenue(const Index& index, const Query& query, const Pool& pool, size_t k,
                        Choice& choice) {
  Assortment assortment(index, query, pool);
  for (size_t pass = 0; pass < kMostPasses; ++pass) {
    assortment.grow(k);
    if (!assortment.improve()) break;
  }
  assortment.report(k, choice);
}

bool revenue_is_submodular(const Index& index, const Query& query, const Eligibility& eligibility,
                           Pool& pool, TileQueue& waiting) {
  double lowest = INFINITY, highest = 0;
  const auto meet = [&](uint32_t row) {
    lowest = std::min(lowest, index.price(row)), highest = std::max(highest, index.price(row));
  };
  // Conversion is odds / (1 + odds).
  const auto holds = [&](double odds) { return odds * (highest - lowest) <= lowest; };
  for (size_t item = 0; item < pool.size(); ++item) meet(pool[item].row);
  const double reached = highest_odds(query, pool, 0);
  for (uint32_t row : eligibility.handed()) {
    if (highest > lowest && !holds(reached)) return false;
    meet(row);
  }
  if (!(highest > lowest)) return true;
  if (lowest == 0) return false;

  // A waiting item's key bounds price · w(u) · a(v, u), for each type.
  waiting.set_totals(std::vector(query.user.types().size(), 1.0), 0);
  double unseen = lowest / (highest - lowest) / query.k;
  for (size_t round = 0; round < 40; ++round, unseen /= 4) {
    while (const auto row = waiting.take(std::log2(unseen * lowest))) pool.add(*row);
    if (!holds(highest_odds(query, pool, 0))) return false;
    if (holds(highest_odds(query, pool, unseen))) break;
  }
  return true;
}

}  // namespace offerset
