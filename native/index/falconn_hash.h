// FALCONN's locality-sensitive hash families, for the tables of one cell.
//
// Both give nearby vectors the same bucket more often than distant ones. The cross-polytope hash
// rotates a vector at random, by rounds of sign flips and Hadamard transforms, and takes the
// position and sign of its largest coordinate. The hyperplane hash takes one bit from each of some
// random planes: the side that the vector lies on. A table joins such values until it has `bits`.
//
// Multi-probe also reads the buckets that a vector only just missed. To change one value of its
// hash, the vector would have had to move by some step along one coordinate. A bucket's cost is the
// sum of those steps' squares. FALCONN reads buckets in order of cost, which takes a heap. We read
// all up to a cost, which gives the same buckets without one. The square root of that cost is the
// "reach", and its unit is the typical size of a coordinate.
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

struct NearBucket {
  uint32_t table, bucket;
  float cost;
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

  // The bucket of each vector in the first table.
  virtual void hash_each(std::span<const float* const> vectors, uint32_t* buckets,
                         Scratch& scratch) const {
    for (const float* vector : vectors) hash(vector, 1, buckets++, scratch);
  }

  // Appends the buckets within `reach` of `vector`, each table's own one first.
  void near(const float* vector, size_t tables, float reach, Scratch& scratch,
            std::vector<NearBucket>& out) const;

  // The `probes` cheapest buckets over all tables, from FALCONN's own code, to check ours against.
  virtual std::vector<Probe> probe(const float* vector, size_t probes) const = 0;

 protected:
  // Another value for one part of a table's hash. `flips` are the bucket's bits that it changes.
  struct Change {
    uint32_t table, part, flips;
    float cost;
  };

  FalconnHash(std::span<const float> centre, size_t bits, size_t tables)
      : centre_(centre.begin(), centre.end()), bits_(bits), tables_(tables) {}

  // Hashes, and appends the changes within `reach`, by table and then by part.
  virtual void list_changes(const float* vector, size_t tables, float reach, uint32_t* buckets,
                            Scratch& scratch, std::vector<Change>& changes) const = 0;

  void centred(const float* vector, float* out) const {
    for (size_t i = 0; i < dim(); ++i) out[i] = vector[i] - centre_[i];
  }
  template <class Stock>
  std::vector<Probe> probe_with(const Stock& stock, const float* vector, size_t probes) const;

 private:
  std::vector<float> centre_;
  size_t bits_, tables_;
};

}  // namespace offerset
