#include "index/falconn_hash.h"

#include <bit>
#include <cstring>  // FALCONN uses it without including it

#include <falconn/falconn_global.h>

#include <falconn/core/hyperplane_hash.h>
#include <falconn/core/polytope_hash.h>

#include "index/codes.h"

namespace offerset {

template <class Stock>
std::vector<Probe> FalconnHash::probe_with(const Stock& stock,
                                           std::span<const float* const> vectors,
                                           size_t probes) const {
  typename Stock::Query query(stock);  // not thread-safe, so each call has its own
  Eigen::VectorXf point(dim());
  std::vector<std::vector<uint32_t>> buckets;
  std::vector<Probe> out;
  for (const float* vector : vectors) {
    centred(vector, point.data());
    query.get_probes_by_table(point, &buckets, std::clamp(probes, tables_, tables_ << bits_));
    for (uint32_t table = 0; table < tables_; ++table)
      for (uint32_t bucket : buckets[table]) out.push_back({table, bucket});
  }
  return out;
}

namespace {

constexpr size_t kRotations = 2;
constexpr uint64_t kSeedMask = 93384688;  // what FALCONN's own table builder applies to a seed

void require_shape(size_t dim, size_t bits, size_t tables) {
  require(dim >= 2 && bits >= 1 && bits <= 30 && tables >= 1 && tables <= 1024,
          "a cell needs 1 to 30 bits and 1 to 1024 tables");
}

struct Shape {
  int_fast32_t size, polytopes, last_size;

  Shape(size_t dim, size_t bits, size_t tables) : size(std::bit_ceil(dim)) {
    require_shape(dim, bits, tables);
    falconn::core::cp_hash_helpers::compute_k_parameters_for_bits(size, bits, &polytopes,
                                                                  &last_size);
  }
};

struct StockPolytopes : falconn::core::CrossPolytopeHashDense<float, uint32_t> {
  StockPolytopes(size_t dim, const Shape& shape, size_t tables, uint64_t seed)
      : CrossPolytopeHashDense(dim, shape.polytopes, tables, kRotations, shape.last_size,
                               seed ^ kSeedMask) {}
  using CrossPolytopeHashDense::random_signs_;
};

struct StockPlanes : falconn::core::HyperplaneHashDense<float, uint32_t> {
  StockPlanes(size_t dim, size_t bits, size_t tables, uint64_t seed)
      : HyperplaneHashDense(dim, bits, tables, seed ^ kSeedMask) {}
  using HyperplaneHashDense::hyperplanes_;
};

// Plain hashing goes through our kernel, which rotates kTile polytopes at once.
class CrossPolytope : public FalconnHash {
 public:
  CrossPolytope(std::span<const float> centre, size_t bits, size_t tables,
                std::span<const int8_t> signs)
      : FalconnHash(centre, bits, tables),
        shape_(dim(), bits, tables),
        stock_(dim(), shape_, tables, 0) {
    const size_t size = shape_.size, lanes = tables * shape_.polytopes,
                 per_lane = kRotations * size;
    require(signs.size() == lanes * per_lane, "a cell has the wrong number of signs");
    lane_signs_.resize(round_up(lanes, kTile) * per_lane);
    for (size_t i = 0; i < signs.size(); ++i) {
      const size_t lane = i / per_lane;
      stock_.random_signs_[i / size][i % size] = signs[i];
      lane_signs_[(lane / kTile * per_lane + i % per_lane) * kTile + lane % kTile] = signs[i];
    }
    lane_sizes_.assign(round_up(lanes, kTile), size);
    for (size_t table = 1; table <= tables; ++table)
      lane_sizes_[table * shape_.polytopes - 1] = shape_.last_size;
  }

  void hash(const float* vector, size_t tables, uint32_t* buckets,
            Scratch& scratch) const override {
    const size_t size = shape_.size, lanes = round_up(tables * shape_.polytopes, kTile);
    float* const work = static_cast<float*>(scratch.reserve(4 * ((kTile + 1) * size + lanes)));
    float* const point = work + kTile * size;
    uint32_t* const vertices = reinterpret_cast<uint32_t*>(point + size);
    centred(vector, point);
    std::fill(point + dim(), point + size, 0.f);
    for (size_t lane = 0; lane < lanes; lane += kTile)
      kernels().polytopes(point, size, kRotations, &lane_signs_[lane * kRotations * size],
                          &lane_sizes_[lane], vertices + lane, work);
    for (size_t table = 0, lane = 0; table < tables; ++table) {
      uint32_t bucket = 0;
      for (int_fast32_t p = 0; p < shape_.polytopes; ++p, ++lane)
        bucket = bucket * 2 * lane_sizes_[lane] + vertices[lane];
      buckets[table] = bucket;
    }
  }

  std::vector<Probe> probe(std::span<const float* const> vectors, size_t probes) const override {
    return probe_with(stock_, vectors, probes);
  }

 private:
  Shape shape_;
  StockPolytopes stock_;
  std::vector<float> lane_signs_;
  std::vector<int32_t> lane_sizes_;
};

class Hyperplane : public FalconnHash {
 public:
  Hyperplane(std::span<const float> centre, size_t bits, size_t tables,
             std::span<const float> planes)
      : FalconnHash(centre, bits, tables), stock_(dim(), bits, tables, 0) {
    require(planes.size() == dim() * bits * tables, "a cell has the wrong number of planes");
    std::copy(planes.begin(), planes.end(), stock_.hyperplanes_.data());
  }

  void hash(const float* vector, size_t tables, uint32_t* buckets, Scratch&) const override {
    Eigen::VectorXf point(dim()), products(bits() * this->tables());
    centred(vector, point.data());
    std::vector<uint32_t> all;
    stock_.hash(point, &all, &products);
    std::copy_n(all.begin(), tables, buckets);
  }

  std::vector<Probe> probe(std::span<const float* const> vectors, size_t probes) const override {
    return probe_with(stock_, vectors, probes);
  }

 private:
  StockPlanes stock_;
};

}  // namespace

std::vector<int8_t> FalconnHash::draw_signs(size_t dim, size_t bits, size_t tables, uint64_t seed) {
  const StockPolytopes stock(dim, Shape(dim, bits, tables), tables, seed);
  std::vector<int8_t> signs;
  for (const auto& rotation : stock.random_signs_)
    signs.insert(signs.end(), rotation.data(), rotation.data() + rotation.size());
  return signs;
}

std::unique_ptr<FalconnHash> FalconnHash::cross_polytope(std::span<const float> centre, size_t bits,
                                                         size_t tables,
                                                         std::span<const int8_t> signs) {
  return std::make_unique<CrossPolytope>(centre, bits, tables, signs);
}

std::vector<float> FalconnHash::draw_planes(size_t dim, size_t bits, size_t tables, uint64_t seed) {
  require_shape(dim, bits, tables);
  const StockPlanes stock(dim, bits, tables, seed);
  return {stock.hyperplanes_.data(), stock.hyperplanes_.data() + stock.hyperplanes_.size()};
}

std::unique_ptr<FalconnHash> FalconnHash::hyperplane(std::span<const float> centre, size_t bits,
                                                     size_t tables, std::span<const float> planes) {
  require_shape(centre.size(), bits, tables);
  return std::make_unique<Hyperplane>(centre, bits, tables, planes);
}

}  // namespace offerset
