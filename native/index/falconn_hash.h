// FALCONN's locality-sensitive hash families, for the tables of one cell.
//
// Both give nearby vectors the same bucket more often than distant ones. The cross-polytope hash
// rotates a vector at random, by rounds of sign flips and Hadamard transforms, and takes the
// position and sign of its largest coordinate. The hyperplane hash takes one bit from each of some
// random planes: the side that the vector lies on. A table joins such values until it has `bits`.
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

// Vectors are hashed less `centre`. C++ libraries draw different numbers from one seed, so an index
// stores what was drawn, and a hash is made from that.
class FalconnHash {
 public:
  // Layout: [tables][polytopes per table][rotations][dimension, padded to a power of two].
  static std::vector<int8_t> draw_signs(size_t dim, size_t bits, size_t tables, uint64_t seed);
  static std::unique_ptr<FalconnHash> cross_polytope(std::span<const float> centre, size_t bits,
                                                     size_t tables, std::span<const int8_t> signs);

  // Layout: [dimension][tables][bits].
  static std::vector<float> draw_planes(size_t dim, size_t bits, size_t tables, uint64_t seed);
  static std::unique_ptr<FalconnHash> hyperplane(std::span<const float> centre, size_t bits,
                                                 size_t tables, std::span<const float> planes);

  virtual ~FalconnHash() = default;

  size_t dim() const { return centre_.size(); }
  size_t bits() const { return bits_; }
  size_t tables() const { return tables_; }

  // The bucket of `vector` in each of the first `tables` tables.
  virtual void hash(const float* vector, size_t tables, uint32_t* buckets,
                    Scratch& scratch) const = 0;

  // Each vector's `probes` likeliest buckets over all tables, from FALCONN's multi-probe.
  virtual std::vector<Probe> probe(std::span<const float* const> vectors, size_t probes) const = 0;

 protected:
  FalconnHash(std::span<const float> centre, size_t bits, size_t tables)
      : centre_(centre.begin(), centre.end()), bits_(bits), tables_(tables) {}

  void centred(const float* vector, float* out) const {
    for (size_t i = 0; i < dim(); ++i) out[i] = vector[i] - centre_[i];
  }
  template <class Stock>
  std::vector<Probe> probe_with(const Stock& stock, std::span<const float* const> vectors,
                                size_t probes) const;

 private:
  std::vector<float> centre_;
  size_t bits_, tables_;
};

}  // namespace offerset
