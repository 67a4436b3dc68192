#include "learning/examples.h"

#include <algorithm>
#include <bitset>

#include "query/user_model.h"

namespace offerset {
namespace {

void draw_negatives(const NegativeSampler& sampler, std::mt19937_64& random, Examples& examples) {
  std::vector<std::pair<int64_t, float>> drawn;
  const auto first = sampler.reached.begin();
  for (size_t stratum = 0; stratum < sampler.draws; ++stratum) {
    const double point = stratum + (random() >> 11) * 0x1p-53;
    const auto found = std::upper_bound(first, sampler.reached.end() - 1, point);
    drawn.emplace_back(sampler.order[found - first],
                       1 / (*found - (found == first ? 0 : found[-1])));
  }
  std::sort(drawn.begin(), drawn.end());
  for (const auto& [item, weight] : drawn) {
    if (examples.choices.empty() || examples.choices.back() != item)
      examples.choices.push_back(item), examples.negative_weights.push_back(0);
    examples.negative_weights.back() += weight;
  }
}

}  // namespace

void Examples::reset(std::span<const Run> runs, const int32_t* items, size_t horizon,
                     const NegativeSampler& sampler, std::mt19937_64& random) {
  *this = {};
  draw_negatives(sampler, random, *this);
  const size_t negatives = choices.size();
  std::bitset<1 << 16> may_be_negative;  // by an item's low bits; it saves most of the searches
  for (int64_t negative : choices) may_be_negative[uint16_t(negative)] = true;
  const auto note_if_negative = [&](int32_t item) {
    if (!may_be_negative[uint16_t(item)]) return;
    const size_t at =
        std::lower_bound(choices.data(), choices.data() + negatives, item) - choices.data();
    if (at < negatives && choices[at] == item) taken.push_back(at);
  };

  const int64_t ahead = horizon, window = UserModel::kWindow;
  for (const Run& run : runs) {
    const int64_t start = std::max(run.user_start, run.first - window), first = entries.size();
    const size_t first_choice = choices.size(), first_taken = taken.size();
    entries.insert(entries.end(), items + start, items + run.end - 1);
    choices.insert(choices.end(), items + run.first,
                   items + std::min(run.user_end, run.end - 1 + ahead));
    for (int64_t at = run.first, noted = run.user_start; at < run.end; ++at) {
      const int64_t future_end = std::min(run.user_end, at + ahead);
      for (; noted < future_end; ++noted) note_if_negative(items[noted]);
      firsts.push_back(first), ends.push_back(first + at - start);
      futures.push_back({first_choice + size_t(at - run.first), size_t(future_end - at), size_t(at),
                         first_taken, taken.size()});
    }
  }
}

}  // namespace offerset
