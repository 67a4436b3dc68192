#include "falconn_hash.h"

#include <bit>
#include <cstring>  // FALCONN uses it without including it

#include <falconn/falconn_global.h>

#include <falconn/core/polytope_hash.h>

#include "codes.h"

namespace offerset {
namespace {

constexpr size_t kRotations = 2;
constexpr uint64_t kSeedMask = 93384688;  // what FALCONN's own table builder applies to a seed

struct Shape {
  int_fast32_t size, polytopes, last_size;

  Shape(size_t dim, size_t bits, size_t tables) : size(std::bit_ceil(dim)) {
    require(dim >= 2 && bits >= 1 && bits <= 30 && tables >= 1 && tables <= 1024,
            "a cell needs 1 to 30 bits and 1 to 1024 tables");
    falconn::core::cp_hash_helpers::compute_k_parameters_for_bits(size, bits, &polytopes,
                                                                  &last_size);
  }
};

}  // namespace

struct FalconnHash::Stock : falconn::core::CrossPolytopeHashDense<float, uint32_t> {
  Stock(size_t dim, const Shape& shape, size_t tables, uint64_t seed)
      : CrossPolytopeHashDense(dim, shape.polytopes, tables, kRotations, shape.last_size,
                               seed ^ kSeedMask) {}
  using CrossPolytopeHashDense::random_signs_;
};

std::vector<int8_t> FalconnHash::draw_signs(size_t dim, size_t bits, size_t tables, uint64_t seed) {
  const Stock stock(dim, Shape(dim, bits, tables), tables, seed);
  std::vector<int8_t> signs;
  for (const auto& rotation : stock.random_signs_)
    signs.insert(signs.end(), rotation.data(), rotation.data() + rotation.size());
  return signs;
}

FalconnHash::FalconnHash(std::span<const float> centre, size_t bits, size_t tables,
                         std::span<const int8_t> signs)
    : centre_(centre.begin(), centre.end()), bits_(bits), tables_(tables) {
  const Shape shape(dim(), bits, tables);
  size_ = shape.size, polytopes_ = shape.polytopes, last_size_ = shape.last_size;
  const size_t lanes = tables * polytopes_, per_lane = kRotations * size_;
  require(signs.size() == lanes * per_lane, "a cell has the wrong number of signs");

  stock_ = std::make_unique<Stock>(dim(), shape, tables, 0);
  lane_signs_.resize(round_up(lanes, kTile) * per_lane);
  for (size_t i = 0; i < signs.size(); ++i) {
    const size_t lane = i / per_lane;
    stock_->random_signs_[i / size_][i % size_] = signs[i];
    lane_signs_[(lane / kTile * per_lane + i % per_lane) * kTile + lane % kTile] = signs[i];
  }
  lane_sizes_.assign(round_up(lanes, kTile), size_);
  for (size_t table = 1; table <= tables; ++table) lane_sizes_[table * polytopes_ - 1] = last_size_;
}

FalconnHash::~FalconnHash() = default;

void FalconnHash::hash(const float* vector, size_t tables, uint32_t* buckets,
                       Scratch& scratch) const {
  const size_t lanes = round_up(tables * polytopes_, kTile);
  float* const work = static_cast<float*>(scratch.reserve(4 * ((kTile + 1) * size_ + lanes)));
  float* const point = work + kTile * size_;
  uint32_t* const vertices = reinterpret_cast<uint32_t*>(point + size_);
  for (size_t i = 0; i < dim(); ++i) point[i] = vector[i] - centre_[i];
  std::fill(point + dim(), point + size_, 0.f);
  for (size_t lane = 0; lane < lanes; lane += kTile)
    kernels().polytopes(point, size_, kRotations, &lane_signs_[lane * kRotations * size_],
                        &lane_sizes_[lane], vertices + lane, work);
  for (size_t table = 0, lane = 0; table < tables; ++table) {
    uint32_t bucket = 0;
    for (size_t p = 0; p < polytopes_; ++p, ++lane)
      bucket = bucket * 2 * lane_sizes_[lane] + vertices[lane];
    buckets[table] = bucket;
  }
}

std::vector<Probe> FalconnHash::probe(std::span<const float* const> vectors, size_t probes) const {
  std::vector<Probe> out;
  Stock::Query query(*stock_);  // not thread-safe, so each call has its own
  Eigen::VectorXf point(dim());
  std::vector<std::vector<uint32_t>> buckets;
  for (const float* vector : vectors) {
    for (size_t i = 0; i < dim(); ++i) point[i] = vector[i] - centre_[i];
    query.get_probes_by_table(point, &buckets, std::clamp(probes, tables_, tables_ << bits_));
    for (uint32_t table = 0; table < tables_; ++table)
      for (uint32_t bucket : buckets[table]) out.push_back({table, bucket});
  }
  return out;
}

}  // namespace offerset
