#include "query/summaries.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "index/codes.h"

namespace offerset {

void Summariser::take_in(const float* entry, float* __restrict summaries) const {
  for (size_t at = 0; at < width(); at += dim)
    for (size_t i = 0; i < dim; ++i)
      summaries[at + i] = decays[at + i] * summaries[at + i] + entry[i];
}

void Summariser::summarise(const float* entries, Histories histories, float* summaries) const {
  for (size_t h = 0; h < histories.size(); ++h) {
    float* const own = summaries + h * width();
    int64_t next = histories.first[h];
    if (histories.continues(h)) {
      std::copy_n(own - width(), width(), own);
      next = histories.end[h - 1];
    } else {
      std::fill_n(own, width(), 0);
    }
    for (; next < histories.end[h]; ++next) take_in(entries + next * dim, own);
  }
}

void Summariser::add_gradients(const float* entries, Histories histories, const float* of_summaries,
                               float* of_entries, float* __restrict of_decays) const {
  const size_t size = width();
  std::vector<float> before, carried(size);  // the summaries before each entry, and their gradient
  for (size_t left = histories.size(); left > 0;) {
    const int64_t first = histories.first[left - 1], length = histories.end[left - 1] - first;
    size_t shortest = left - 1;
    while (histories.continues(shortest)) --shortest;
    before.resize(length * size);
    for (int64_t t = 1; t < length; ++t) {
      std::copy_n(&before[(t - 1) * size], size, &before[t * size]);
      take_in(entries + (first + t - 1) * dim, &before[t * size]);
    }
    std::fill(carried.begin(), carried.end(), 0);
    for (int64_t t = length - 1; t >= 0; --t) {
      while (left > shortest && histories.end[left - 1] > first + t)
        add_scaled(carried.data(), 1, of_summaries + --left * size, size);
      for (size_t at = 0; at < size; at += dim)
        add_scaled(of_entries + (first + t) * dim, 1, &carried[at], dim);
      for (size_t i = 0; i < size; ++i) {
        of_decays[i] += carried[i] * before[t * size + i];
        const float next = carried[i] * decays[i];
        carried[i] = std::abs(next) > 1e-20f ? next : 0;  // subnormal numbers are very slow
      }
    }
  }
}

}  // namespace offerset
