// The choice model, and a user as a mixture of types.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "index/codes.h"

namespace offerset {

// a(v, u) = exp((v·u - no_choice_utility) / sigma + prior_weight * prior(v)) if v·u > 0, else 0.
// Callers keep the exponent below 300, so that the square of a sum of them fits a double.
struct Model {
  double sigma, no_choice_utility, prior_weight;
  double largest_prior;  // in magnitude; it sizes the allowance for rounding
};

// How much one item attracts each type: a(v, u) = e^log_peak * share[u]. Apart like this, items
// still rank correctly where every a underflows.
struct Attraction {
  double log_peak;  // -infinity if the item attracts no type
  double peak;      // e^log_peak
  double nearest;   // the largest cosine
};

class Mixture {
 public:
  Mixture() = default;
  // The entries with positive weight, out of a [entries][dim] matrix of unit vectors.
  Mixture(const float* vectors, size_t dim, std::span<const double> weights);

  size_t size() const { return entries_.size(); }
  size_t padded_size() const { return round_up(size(), kTypeGroup); }
  std::span<const uint32_t> entries() const { return entries_; }
  // They add up to 1, and zeros follow them up to padded_size().
  std::span<const double> weights() const { return {weights_.data(), size()}; }

  // `share` holds padded_size() values.
  Attraction attraction(const Model& model, const float* item, double prior, double* share) const;

 private:
  size_t dim_ = 0;
  std::vector<uint32_t> entries_;
  std::vector<double> weights_, columns_;
};

class User {
 public:
  // Longer histories are searched with a weighted sample of this many draws.
  static constexpr size_t kMostTypes = 256;

  // `own[i]` asks that items equal to entry i be left out.
  User(std::vector<float> vectors, size_t dim, std::span<const double> weights,
       std::span<const uint8_t> own);

  size_t dim() const { return dim_; }
  const float* entry(size_t i) const { return &vectors_[i * dim_]; }
  const Mixture& whole() const { return whole_; }
  const Mixture& types() const { return whole_.size() > kMostTypes ? sample_ : whole_; }
  bool owns(const float* item) const;
  // Whether some entry has at least this cosine with the item. Without any entry, whether the
  // cosine is below that of equal vectors.
  bool reaches(const float* item, double cosine) const;

 private:
  std::vector<float> vectors_;
  size_t dim_;
  Mixture whole_, sample_;
  std::vector<std::pair<float, uint32_t>> own_;  // (first coordinate, entry), sorted
};

}  // namespace offerset
