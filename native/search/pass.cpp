#include "search/pass.h"

#include <numeric>

#include "search/revenue.h"

namespace offerset {
namespace {

// Plans are measured for offers of this size, so smaller ones are searched as deeply.
constexpr size_t kPlannedOffer = 10;
constexpr size_t kScanChunk = 4096;
constexpr size_t kBatchRows = 128;     // rows that are fetched from memory side by side
constexpr size_t kAddedLeaf = 8;       // a guess at the rows in a leaf that changes added
constexpr size_t kFirstRound = 256;    // rows before greedy first runs
constexpr size_t kListedForAPick = 2;  // the candidates that a shard returns for each slot
constexpr size_t kSpare = 6;           // how many more than k candidates greedy gets at a time
// How far, in log2, keys may be too high before tiles are scored again.
constexpr float kNodeTolerance = 0.3;
constexpr float kItemTolerance = 0.1;
// Rounding errors point in no particular direction, so about 1/√dim of their length counts.
constexpr double kDeviations = 1.5;
constexpr size_t kFewAllowed = 4096;  // if a filter passes no more, scoring all beats the tree
// Plans are measured without rules. A filter or prices lead away from the user's own items, to
// where many items score alike, so the walk must then be wider and longer.
constexpr size_t kRuledPatience = 2;
constexpr float kRuledMargin = 1;
// In `lss` mode the probes then reach further: by this much in a round, which is about four times
// the buckets.
constexpr float kFurther = 0.35f;
constexpr size_t kMostRounds = 4;

class Pass {
 public:
  Pass(const Index& index, const Query& query, const SearchParameters& parameters, Workspace& space,
       Stopwatch& watch, Answer& answer)
      : index_(index),
        query_(query),
        parameters_(parameters),
        space_(space),
        watch_(watch),
        answer_(answer),
        eligible_(space.eligibility),
        choice_(space.choice),
        revenue_(query.rules.revenue),
        k_(revenue_ || !query.rules.caps.empty() ? query.k : std::max(query.k, kPlannedOffer)),
        proven_(parameters.mode == SearchParameters::kExact ||
                parameters.mode == SearchParameters::kSampled),
        gap_(proven_ ? 0 : std::log2(1 + parameters.gap)) {
    eligible_.reset(index, query, answer.rows);
    const bool ruled = eligible_.is_narrow() || revenue_;
    const float share = proven_ ? 1 : std::min(1.0, kDeviations / std::sqrt(index.dim));
    const float margin = ruled ? std::max(parameters.margin, kRuledMargin) : parameters.margin;
    patience_ = parameters.patience * (ruled ? kRuledPatience : 1) * scale();
    // Only fast mode may merge: the others promise every entry, and revenue proves a condition.
    space.user.reset(query.user, index.model,
                     parameters.mode == SearchParameters::kFast && !revenue_);
    space.items.reset(index.codes, revenue_ ? &index.price_keys : nullptr, index.model, space.user,
                      share, share);
    space.nodes.reset(index.tree.codes, revenue_ ? &index.tree.price_keys : nullptr, index.model,
                      space.user, margin, 0);
    space.pool.reset(index, query, eligible_, answer.rows, k_);
    space.greedy.reset(query, space.pool);
    space.sources.clear();
    choose();
  }

  bool run() {
    bool must_scan = parameters_.mode == SearchParameters::kExact;
    if (!scan_is_cheaper()) {
      if (is_sampled()) {
        must_scan = !sample();
      } else {
        find_buckets(0);
        enter_tree();
        walk();
        read_buckets();
        walk();
      }
    }
    if (must_scan || scan_is_cheaper()) scan();
    settle();

    answer_.rows.assign(choice_.rows.begin(),
                        choice_.rows.begin() + std::min(choice_.rows.size(), query_.k));
    answer_.candidates += space_.items.scored();
    answer_.nodes += space_.nodes.scored();
    answer_.evaluated += space_.pool.size();
    if (answer_.submodular.value_or(false))
      answer_.submodular =
          revenue_is_submodular(index_, query_, eligible_, space_.pool, space_.items);
    list();
    if (answer_.explanation) space_.sources.explain(eligible_.handed(), answer_);
    return choice_.stalled;
  }

 private:
  // Fills Answer::listed, as Rules::list_candidates and list_above ask.
  void list() {
    const auto note = [&](uint32_t row) {
      if (!eligible_.rejects(index_.vector(row))) answer_.listed.push_back(row);
    };
    if (query_.rules.list_candidates) {
      for (uint32_t row : eligible_.handed()) note(row);
    } else if (const auto above = query_.rules.list_above) {
      // The pool can hold thousands where int8 codes tie. Its first items had the best keys.
      const size_t most = *above == INFINITY ? kListedForAPick * k_ : SIZE_MAX;
      for (size_t item = 0; item < std::min(most, space_.pool.size()); ++item)
        note(space_.pool[item].row);
      if (*above == INFINITY) return;
      space_.items.set_totals(std::vector(query_.user.types().size(), 1.0), 0);
      while (const auto row = space_.items.take(*above)) note(*row);
    }
  }

  void lap(Stage stage) { answer_.seconds[stage] += watch_.lap(); }
  void credit(uint32_t source) {
    if (answer_.explanation) space_.sources.credit(source, space_.items.scored());
  }
  bool is_sampled() const { return parameters_.mode == SearchParameters::kSampled; }
  float floor() const { return choice_.floor + gap_; }
  double scale() const { return std::max(1.0, double(k_) / kPlannedOffer); }

  // Under a filter the tree may lead through many nodes with nothing to offer. That is no reason
  // to lose patience, but one to score all that the filter allows instead.
  size_t progress() const {
    return space_.items.scored() + (eligible_.is_narrow() ? 0 : space_.nodes.scored());
  }
  bool scan_is_cheaper() const {
    if (!eligible_.is_narrow()) return false;
    const size_t work = space_.items.scored() + space_.nodes.scored() + tried_ / 3;
    return query_.rules.only || eligible_.bound() <= std::max(kFewAllowed, 2 * work);
  }

  // Asked only when there is more to do. A short offer is never cut.
  bool out_of_time() {
    if (!query_.budget_seconds || !choice_.settled) return false;
    answer_.degraded = answer_.degraded || watch_.elapsed() > *query_.budget_seconds;
    return answer_.degraded;
  }
  bool must_stop() {
    return (choice_.settled && space_.items.scored() >= parameters_.max_candidates) ||
           out_of_time();
  }

  void score_fresh() { space_.items.add(eligible_.fresh(), floor()); }

  void choose() {
    if (revenue_) return choose_for_revenue(index_, query_, space_.pool, k_, choice_);
    space_.greedy.run(k_, choice_);
  }

  // Moves the best candidates that could change the offer to the pool. False if there are none.
  bool select() {
    Pool& pool = space_.pool;
    space_.batch.clear();
    while (space_.batch.size() < std::max(k_ + kSpare, pool.size() / 2)) {
      const std::optional<uint32_t> row = space_.items.take(floor());
      if (!row) break;
      space_.batch.push_back(*row);
      prefetch(index_.vector(*row), 4 * index_.dim);
    }
    bool matters = false;
    for (uint32_t row : space_.batch)
      if (pool.add(row) && !matters)
        matters =
            revenue_ || space_.greedy.key_of(pool.size() - 1, choice_.totals) >= choice_.floor;
    if (matters) {
      space_.previous = choice_.rows;
      choose();
      if (space_.previous != choice_.rows) last_change_ = progress();
      space_.nodes.set_totals(choice_.totals, kNodeTolerance);
      // A proof runs greedy once more from the empty offer, and needs the keys for that.
      if (!proven_) space_.items.set_totals(choice_.totals, kItemTolerance);
    }
    lap(kGreedy);
    return !space_.batch.empty();
  }

  void find_buckets(float further) {
    space_.buckets.find(index_, space_.user.points(), parameters_.readings, further);
    answer_.buckets += space_.buckets.size();
    lap(kCells);
  }

  void read_buckets() {
    const size_t before = space_.items.scored();
    for (size_t reading = 0; reading < parameters_.readings.size(); ++reading) {
      for (;;) {
        const auto rows = space_.buckets.next(reading, parameters_.bucket_limit);
        if (rows.empty() || must_stop()) break;
        eligible_.offer(rows);
        score_fresh();
        if (!is_sampled()) continue;
        tried_ += rows.size();
        lap(kCells);
        // Until greedy has set a floor, every row gets the costlier key.
        if (!choice_.settled || reading == 0) select();
      }
      credit(kFromLevel + parameters_.readings[reading].level);
    }
    answer_.from_cells += space_.items.scored() - before;
    lap(kCells);
  }

  // Reads the buckets. A larger offer, prices or a filter need them to reach further than planned.
  // False if they hold too few items to fill the offer.
  bool sample() {
    const float further = kFurther * (std::log2(scale()) / 4 + revenue_);
    const size_t wanted = eligible_.is_narrow() ? parameters_.usual_candidates / 2 : 0;
    for (size_t round = 0; round < kMostRounds; ++round) {
      find_buckets(further + kFurther * round);
      read_buckets();
      while (!choice_.settled && select()) continue;
      const bool enough = choice_.settled && space_.items.scored() >= wanted;
      if (enough || scan_is_cheaper() || out_of_time()) return true;
    }
    return choice_.settled;
  }

  void enter_tree() {
    space_.batch.resize(index_.tree.top());
    std::iota(space_.batch.begin(), space_.batch.end(), 0);
    index_.tree.added_nodes({&Tree::kRoot, 1}, space_.batch);
    space_.nodes.add(space_.batch, floor());
    // By now the buckets' bounds have arrived, and their rows can load during the walk.
    space_.buckets.prefetch();
  }

  // Opens a batch of the best nodes. False if none is likely to hold an item that matters.
  bool descend() {
    const Tree& tree = index_.tree;
    // A row that a filter turns away costs little, so more are tried at once.
    const size_t row_cost = std::max<size_t>(2, 16 * eligible_.bound() / index_.items);
    space_.batch.clear(), space_.leaves.clear(), space_.parents.clear();
    size_t cost = 0;
    while (cost < 16 * kBatchRows) {
      const std::optional<uint32_t> node = space_.nodes.take(floor());
      if (!node) break;
      if (!tree.branches.empty())
        (tree.is_leaf(*node) ? space_.leaves : space_.parents).push_back(*node);
      tree.branches.prefetch(*node);
      if (*node >= tree.stored()) {
        cost += row_cost * kAddedLeaf;
        continue;
      }
      const uint32_t first = tree.children[*node], count = tree.children[*node + 1] - first;
      if (first < tree.stored()) {
        for (uint32_t i = 0; i < count; ++i) space_.batch.push_back(first + i);
        cost += 16 * count;
      } else {
        eligible_.offer_range(first - tree.stored(), count);
        cost += row_cost * count, tried_ += count;
      }
    }
    if (!tree.branches.empty()) {
      clear_and_trim(space_.added);
      tree.branches.gather(space_.leaves, SIZE_MAX, space_.added);
      eligible_.offer(space_.added);
      tried_ += space_.added.size();
      tree.added_nodes(space_.parents, space_.batch);
    }
    score_fresh();
    space_.nodes.add(space_.batch, floor());
    return cost > 0;
  }

  // Walks the tree in rounds of growing length. The choice after each sets the key to beat.
  void walk() {
    const double share = std::sqrt(double(eligible_.bound()) / index_.items);
    for (bool more = true; more;) {
      const size_t scored = space_.items.scored();
      const size_t goal = scored + std::max<size_t>(scored, kFirstRound * scale() * share + 1);
      while (more && space_.items.scored() < goal)
        more = !(choice_.settled && progress() - last_change_ > patience_) && !scan_is_cheaper() &&
               !must_stop() && descend();
      lap(kTree);
      more |= select();
    }
    credit(kFromTree);
  }

  void scan() {
    if (eligible_.is_narrow() || revenue_ || query_.rules.list_candidates) {
      eligible_.offer_all([&] {
        if (out_of_time()) return false;
        score_fresh();
        lap(kScan);
        if (!choice_.settled) select();
        return true;
      });
    } else {
      index_.each_span(kScanChunk, [&](size_t first, size_t count) {
        if (out_of_time()) return false;
        space_.items.add_range(first, count, eligible_.spent(first, count), floor());
        return true;
      });
    }
    credit(kFromScan);
    lap(kScan);
  }

  // Chooses among all that has been scored.
  void settle() {
    if (proven_ && !revenue_) return space_.greedy.run(query_.k, choice_, &space_.items);
    while (select()) continue;
  }

  const Index& index_;
  const Query& query_;
  const SearchParameters& parameters_;
  Workspace& space_;
  Stopwatch& watch_;
  Answer& answer_;
  Eligibility& eligible_;
  Choice& choice_;
  const bool revenue_;
  const size_t k_;
  const bool proven_;  // keys are bounds, and greedy is exact on the candidates
  const float gap_;
  size_t patience_, last_change_ = 0, tried_ = 0;
};

}  // namespace

bool run_pass(const Index& index, const Query& query, const SearchParameters& parameters,
              Workspace& space, Stopwatch& watch, Answer& answer) {
  return Pass(index, query, parameters, space, watch, answer).run();
}

}  // namespace offerset
