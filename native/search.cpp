#include "search.h"

#include <chrono>
#include <numeric>
#include <utility>

namespace offerset {
namespace {

using Clock = std::chrono::steady_clock;

// Plans are measured for offers of this size, so smaller ones are searched as deeply.
constexpr size_t kPlannedOffer = 10;
constexpr size_t kProbes = 3;  // buckets to a table, with multi-probe
constexpr size_t kScanChunk = 4096;
constexpr size_t kBatchRows = 128;
constexpr size_t kFirstRound = 256;
constexpr size_t kExtra = 6;
constexpr double kGrowth = 1;
constexpr double kTol = .3;
constexpr double kTol2 = .1;
constexpr double kSlack = 1.5;

// Buffers that a thread keeps from one query to the next.
struct Workspace {
  TileQueue items, nodes;
  Greedy greedy;
  Scratch scratch;
  std::vector<uint16_t> seen;  // a bit per row, clear between queries
  std::vector<uint32_t> marked, batch, buckets, previous;
  std::vector<std::pair<const Cell*, Probe>> probes;
};

class Search {
 public:
  Search(const Index& index, const Query& query, const Effort& effort, Workspace& space)
      : index_(index),
        query_(query),
        effort_(effort),
        space_(space),
        k_(std::max(query.k, kPlannedOffer)),
        start_(Clock::now()),
        lap_(start_) {
    space.seen.resize(std::max(space.seen.size(), index.items / kTile + 1));
    mark(query.excluded);
    queued_ = space.marked.size();
  }

  ~Search() {
    for (uint32_t row : space_.marked) space_.seen[row / kTile] = 0;
    space_.marked.clear();
  }

  Answer run() {
    if (query_.user.types().size() == 0) return best_by_prior();
    // Rounding errors point in no particular direction, so about 1/√dim of their length counts.
    const float share = effort_.scan ? 1 : std::min(1.0, kSlack / std::sqrt(index_.dim));
    space_.items.reset(index_.codes, index_.model, query_.user, share, share);
    space_.nodes.reset(index_.tree.codes, index_.model, query_.user, effort_.margin, 0);
    space_.greedy.reset(index_, query_.user, k_);

    hash();
    enter_tree();
    walk();
    read_buckets();
    walk();
    if (effort_.scan) scan();

    const std::vector<uint32_t>& picks = space_.greedy.picks();
    answer_.rows.assign(picks.begin(), picks.begin() + std::min(picks.size(), query_.k));
    answer_.figures = figures_of(index_, query_.user, answer_.rows);
    answer_.candidates = std::min(space_.items.scored(), index_.offered);
    answer_.nodes = space_.nodes.scored();
    answer_.evaluated = space_.greedy.evaluated();
    lap(kGreedy);
    return std::move(answer_);
  }

 private:
  void lap(Stage stage) {
    const Clock::time_point now = Clock::now();
    answer_.seconds[stage] += std::chrono::duration<double>(now - lap_).count();
    lap_ = now;
  }

  float floor() const { return space_.greedy.last_key(); }
  bool offer_is_full() const { return floor() > -INFINITY; }
  size_t work() const { return space_.items.scored() + space_.nodes.scored(); }

  // Asked only when there is more to do. A short offer is never cut.
  bool out_of_time() {
    if (query_.budget_seconds && offer_is_full() && !answer_.degraded)
      answer_.degraded =
          std::chrono::duration<double>(Clock::now() - start_).count() > *query_.budget_seconds;
    return answer_.degraded;
  }
  bool spent() const { return offer_is_full() && space_.items.scored() >= effort_.most_candidates; }

  // Appends to `marked` the rows that are available and neither seen before nor excluded.
  template <class RowAt>
  void mark(size_t count, RowAt row_at) {
    size_t end = space_.marked.size();
    space_.marked.resize(end + count);
    uint32_t* const marked = space_.marked.data();
    uint16_t* const seen = space_.seen.data();
    const size_t offered = index_.offered;
    for (size_t i = 0; i < count; ++i) {
      const uint32_t row = row_at(i);
      if (row >= offered) continue;
      marked[end] = row;
      end += !(seen[row / kTile] >> row % kTile & 1);
      seen[row / kTile] |= 1 << row % kTile;
    }
    space_.marked.resize(end);
  }
  void mark(std::span<const uint32_t> rows) {
    mark(rows.size(), [&](size_t i) { return rows[i]; });
  }

  void score_marked() {
    space_.items.add(std::span(space_.marked).subspan(queued_), floor());
    queued_ = space_.marked.size();
  }

  // Gives greedy the best waiting candidates that could change the offer. False if there are none.
  bool select() {
    Greedy& greedy = space_.greedy;
    space_.batch.clear();
    while (space_.batch.size() < std::max(k_ + kExtra, greedy.evaluated() / 2)) {
      const std::optional<uint32_t> row = space_.items.take(floor());
      if (!row) break;
      space_.batch.push_back(*row);
    }
    if (greedy.admit(space_.batch)) {
      space_.previous = greedy.picks();
      greedy.run(k_);
      if (space_.previous != greedy.picks()) last_change_ = work();
      space_.nodes.set_totals(greedy.open_totals(), kTol);
      // A proof starts from the empty offer, where keys for other totals would be loose.
      if (!effort_.scan) space_.items.set_totals(greedy.open_totals(), kTol2);
    }
    lap(kGreedy);
    return !space_.batch.empty();
  }

  Answer best_by_prior() {
    for (const uint32_t& row : index_.by_prior) {
      if (answer_.rows.size() == query_.k) break;
      const size_t before = space_.marked.size();
      mark({&row, 1});
      if (space_.marked.size() > before && !query_.user.owns(index_.vector(row)))
        answer_.rows.push_back(row);
    }
    answer_.candidates = answer_.rows.size();
    return std::move(answer_);
  }

  // Finds the buckets to read. Their addresses load while the tree is walked.
  void hash() {
    space_.probes.clear();
    const std::span<const uint32_t> entries = query_.user.types().entries();
    for (size_t c = 0; c < std::min(effort_.tables.size(), index_.cells.size()); ++c) {
      const Cell& cell = index_.cells[c];
      const uint32_t tables = std::min<size_t>(effort_.tables[c], cell.tables());
      const auto visit = [&](Probe probe) {
        __builtin_prefetch(cell.start_of(probe));
        space_.probes.emplace_back(&cell, probe);
      };
      if (tables == 0) continue;
      if (!cell.hash()) {
        visit({0, 0});
      } else if (c < effort_.probed_cells) {
        std::vector<const float*> points;
        for (uint32_t entry : entries) points.push_back(query_.user.entry(entry));
        for (Probe probe : cell.hash()->probe(points, cell.tables() * kProbes))
          if (probe.table < tables) visit(probe);
      } else {
        space_.buckets.resize(tables);
        for (uint32_t entry : entries) {
          cell.hash()->hash(query_.user.entry(entry), tables, space_.buckets.data(),
                            space_.scratch);
          for (uint32_t table = 0; table < tables; ++table) visit({table, space_.buckets[table]});
        }
      }
    }
    for (const auto& [cell, probe] : space_.probes) __builtin_prefetch(cell->bucket(probe).data());
    lap(kCells);
  }

  void read_buckets() {
    const size_t before = space_.items.scored();
    for (const auto& [cell, probe] : space_.probes) {
      const std::span<const uint32_t> rows = cell->bucket(probe);
      mark(rows.first(std::min<size_t>(rows.size(), effort_.bucket_limit)));
      if (space_.marked.size() - queued_ < kScanChunk) continue;
      if (spent() || out_of_time()) break;
      score_marked();
    }
    if (space_.marked.size() > queued_ && !spent() && !out_of_time()) score_marked();
    // Rows that were left unscored must not count as seen by the scan.
    for (; space_.marked.size() > queued_; space_.marked.pop_back())
      space_.seen[space_.marked.back() / kTile] &= ~(1 << space_.marked.back() % kTile);
    answer_.from_cells = space_.items.scored() - before;
    lap(kCells);
  }

  void enter_tree() {
    space_.batch.resize(index_.tree.nodes() ? index_.tree.children[0] : 0);
    std::iota(space_.batch.begin(), space_.batch.end(), 0);
    space_.nodes.add(space_.batch, floor());
  }

  // Opens the best nodes, a batch of them so that their memory loads together. False if no node is
  // likely to hold an item that would change the offer.
  bool descend() {
    const Tree& tree = index_.tree;
    space_.batch.clear();
    size_t rows = 0;
    for (; rows < kBatchRows;) {
      const std::optional<uint32_t> node = space_.nodes.take(floor());
      if (!node) break;
      const uint32_t first = tree.children[*node], count = tree.children[*node + 1] - first;
      if (first < tree.nodes()) {
        for (uint32_t i = 0; i < count; ++i) space_.batch.push_back(first + i);
      } else {
        mark(count, [row = first - tree.nodes()](size_t i) { return row + i; });
      }
      rows += count;
    }
    score_marked();
    space_.nodes.add(space_.batch, floor());
    return rows > 0;
  }

  // Walks the tree in rounds of growing length. Greedy after each sets the key to beat in the next.
  void walk() {
    const size_t patience = size_t{effort_.patience} * k_ / kPlannedOffer;
    for (bool more = true; more;) {
      const size_t scored = space_.items.scored();
      const size_t goal =
          scored + std::max<size_t>(scored * kGrowth, kFirstRound * k_ / kPlannedOffer);
      while (more && space_.items.scored() < goal)
        more = !(offer_is_full() && work() - last_change_ > patience) && !spent() &&
               !out_of_time() && descend();
      lap(kTree);
      more |= select();
    }
  }

  void scan() {
    for (size_t first = 0; first < index_.offered && !out_of_time(); first += kScanChunk) {
      const size_t count = std::min(kScanChunk, index_.offered - first);
      space_.items.add_range(first, count, space_.seen.data(), floor());
    }
    lap(kScan);
    space_.greedy.run(query_.k, &space_.items);
  }

  const Index& index_;
  const Query& query_;
  const Effort& effort_;
  Workspace& space_;
  const size_t k_;
  const Clock::time_point start_;
  Clock::time_point lap_;
  size_t queued_, last_change_ = 0;
  Answer answer_;
};

}  // namespace

Answer search(const Index& index, const Query& query, const Effort& effort) {
  thread_local Workspace space;
  return Search(index, query, effort, space).run();
}

}  // namespace offerset
