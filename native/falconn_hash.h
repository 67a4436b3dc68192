// FALCONN's cross-polytope hash, for the tables of one cell.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "kernels/dispatch.h"

namespace offerset {

struct Probe {
  uint32_t table, bucket;
};

class FalconnHash {
 public:
  // The signs that FALCONN draws from `seed`. C++ libraries draw differently, so an index stores
  // them. Layout: [tables][polytopes per table][rotations][padded dimension].
  static std::vector<int8_t> draw_signs(size_t dim, size_t bits, size_t tables, uint64_t seed);

  FalconnHash(std::span<const float> centre, size_t bits, size_t tables,
              std::span<const int8_t> signs);
  ~FalconnHash();

  size_t dim() const { return centre_.size(); }
  size_t bits() const { return bits_; }
  size_t tables() const { return tables_; }
  size_t polytopes() const { return polytopes_; }

  // The bucket of `vector` in each of the first `tables` tables, from the vectorised kernel.
  void hash(const float* vector, size_t tables, uint32_t* buckets, Scratch& scratch) const;

  // Each vector's `probes` likeliest buckets over all tables, from FALCONN's multi-probe.
  std::vector<Probe> probe(std::span<const float* const> vectors, size_t probes) const;

 private:
  struct Stock;
  std::vector<float> centre_;
  size_t bits_, tables_, size_, polytopes_, last_size_;
  std::unique_ptr<Stock> stock_;
  std::vector<float> lane_signs_;
  std::vector<int32_t> lane_sizes_;
};

}  // namespace offerset
