#include "search/sources.h"

#include <unordered_set>

namespace offerset {

void Sources::explain(std::span<const uint32_t> handed, Answer& answer) const {
  Explanation& explanation = *answer.explanation;
  std::unordered_set<uint32_t> wanted(answer.rows.begin(), answer.rows.end());
  wanted.insert(answer.listed.begin(), answer.listed.end());
  size_t at = 0;
  for (const Run& run : runs_) {
    explanation.candidates[run.source] += run.end - at;
    for (size_t i = at; i < std::min(run.end, handed.size()); ++i)
      if (wanted.contains(handed[i])) explanation.sources.emplace(handed[i], run.source);
    at = run.end;
  }
  for (uint32_t row : wanted) explanation.sources.emplace(row, kFromScan);
}

}  // namespace offerset
