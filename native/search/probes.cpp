#include "search/probes.h"

namespace offerset {

constexpr size_t kProbes = 3;  // buckets to a table, with multi-probe

void find_buckets(const Index& index, const QuantizedUser& user, const SearchParameters& parameters,
                  Scratch& scratch, std::vector<Bucket>& out) {
  out.clear();
  std::vector<const float*> points(user.size());
  for (size_t i = 0; i < user.size(); ++i) points[i] = user.point(i);
  std::vector<uint32_t> buckets;
  for (size_t c = 0; c < std::min(parameters.tables.size(), index.cells.size()); ++c) {
    const Cell& cell = index.cells[c];
    const uint32_t tables = std::min<size_t>(parameters.tables[c], cell.tables());
    const auto visit = [&](Probe probe) {
      __builtin_prefetch(cell.start_of(probe));
      out.push_back({&cell, probe});
    };
    if (tables == 0) continue;
    if (!cell.hash()) {
      visit({0, 0});
    } else if (c < parameters.probed_cells) {
      for (Probe probe : cell.hash()->probe(points, cell.tables() * kProbes))
        if (probe.table < tables) visit(probe);
    } else {
      buckets.resize(tables);
      for (const float* point : points) {
        cell.hash()->hash(point, tables, buckets.data(), scratch);
        for (uint32_t table = 0; table < tables; ++table) visit({table, buckets[table]});
      }
    }
  }
}

}  // namespace offerset
