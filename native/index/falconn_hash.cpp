#include "index/falconn_hash.h"

#include <bit>
#include <cstring>  // FALCONN uses it without including it

#include <falconn/falconn_global.h>

#include <falconn/core/hyperplane_hash.h>
#include <falconn/core/polytope_hash.h>

#include "index/codes.h"

namespace offerset {

template <class Stock>
std::vector<Probe> FalconnHash::probe_with(const Stock& stock, const float* vector,
                                           size_t probes) const {
  typename Stock::Query query(stock);  // not thread-safe, so each call has its own
  Eigen::VectorXf point(dim());
  centred(vector, point.data());
  std::vector<std::vector<uint32_t>> buckets;
  query.get_probes_by_table(point, &buckets, std::clamp(probes, tables_, tables_ << bits_));
  std::vector<Probe> out;
  for (uint32_t table = 0; table < tables_; ++table)
    for (uint32_t bucket : buckets[table]) out.push_back({table, bucket});
  return out;
}

// Each change is tried on every bucket that the changes to earlier parts have given.
void FalconnHash::near(const float* vector, size_t tables, float reach, Scratch& scratch,
                       std::vector<NearBucket>& out) const {
  constexpr size_t kMostInTable = 2048;  // only a vector whose coordinates tie comes near this
  thread_local std::vector<uint32_t> own;
  thread_local std::vector<Change> changes;
  own.resize(tables), changes.clear();
  if (reach > 0) {
    list_changes(vector, tables, reach, own.data(), scratch, changes);
  } else {
    hash(vector, tables, own.data(), scratch);
  }
  auto change = changes.begin();
  for (uint32_t table = 0; table < tables; ++table) {
    const size_t first = out.size();
    out.push_back({table, own[table], 0});
    size_t earlier = 0;
    for (uint32_t part = UINT32_MAX; change != changes.end() && change->table == table; ++change) {
      if (change->part != part) part = change->part, earlier = out.size();
      const float room = out.size() - first < kMostInTable ? reach * reach - change->cost : -1;
      for (size_t at = first; at < earlier && room >= 0; ++at)
        if (out[at].cost <= room)
          out.push_back({table, out[at].bucket ^ change->flips, out[at].cost + change->cost});
    }
  }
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
    first_signs_.assign(signs.begin(), signs.begin() + shape_.polytopes * per_lane);
    lane_sizes_.assign(round_up(lanes, kTile), size);
    for (size_t table = 1; table <= tables; ++table)
      lane_sizes_[table * shape_.polytopes - 1] = shape_.last_size;
    for (uint32_t table = 0; table < tables; ++table) {
      uint32_t shift = bits;
      for (int_fast32_t p = 0; p < shape_.polytopes; ++p) {
        shift -= std::countr_zero(2u * lane_sizes_[places_.size()]);
        places_.push_back({table, shift});
      }
    }
  }

  void hash(const float* vector, size_t tables, uint32_t* buckets,
            Scratch& scratch) const override {
    rotate(vector, tables, 0, buckets, scratch, nullptr);
  }

  // One table's polytopes fill few lanes, so here each lane takes a vector.
  void hash_each(std::span<const float* const> vectors, uint32_t* buckets,
                 Scratch& scratch) const override {
    const size_t size = shape_.size, parts = shape_.polytopes;
    float* const work = static_cast<float*>(scratch.reserve(4 * (2 * kTile + 1) * size));
    float *const points = work + kTile * size, *const point = points + kTile * size;
    while (vectors.size() > std::min(parts, kTile)) {
      const size_t count = std::min(kTile, vectors.size());
      std::fill_n(points, kTile * size, 0.f);
      for (size_t lane = 0; lane < count; ++lane) {
        centred(vectors[lane], point);
        for (size_t i = 0, end = dim(); i < end; ++i) points[i * kTile + lane] = point[i];
      }
      std::fill_n(buckets, count, 0);
      for (size_t part = 0; part < parts; ++part) {
        uint32_t vertices[kTile];
        kernels().polytope(points, size, kRotations, &first_signs_[part * kRotations * size],
                           lane_sizes_[part], vertices, work);
        for (size_t i = 0; i < count; ++i) buckets[i] |= vertices[i] << places_[part].shift;
      }
      vectors = vectors.subspan(count), buckets += count;
    }
    FalconnHash::hash_each(vectors, buckets, scratch);
  }

  std::vector<Probe> probe(const float* vector, size_t probes) const override {
    return probe_with(stock_, vector, probes);
  }

 private:
  void list_changes(const float* vector, size_t tables, float reach, uint32_t* buckets,
                    Scratch& scratch, std::vector<Change>& changes) const override {
    rotate(vector, tables, reach, buckets, scratch, &changes);
  }

  void rotate(const float* vector, size_t tables, float reach, uint32_t* buckets, Scratch& scratch,
              std::vector<Change>* changes) const {
    const size_t size = shape_.size, lanes = tables * shape_.polytopes, tile = kTile * size;
    float* const work = static_cast<float*>(scratch.reserve(4 * (3 * tile + size)));
    float* const point = work + 3 * tile;
    centred(vector, point);
    std::fill(point + dim(), point + size, 0.f);
    const float unit = changes ? std::sqrt(dot(point, point, dim()) / size) : 0;
    const NearMisses near{reach * unit, work + tile, reinterpret_cast<uint32_t*>(work + 2 * tile)};

    std::fill_n(buckets, tables, 0);
    uint32_t vertices[kTile];
    for (size_t lane = 0; lane < lanes; ++lane) {
      if (lane % kTile == 0)
        kernels().polytopes(point, size, kRotations, &lane_signs_[lane * kRotations * size],
                            &lane_sizes_[lane], vertices, unit > 0 ? &near : nullptr, work);
      const uint32_t vertex = vertices[lane % kTile];
      buckets[places_[lane].table] |= vertex << places_[lane].shift;
      if (unit > 0) add_changes(lane, vertex, near, unit, *changes);
    }
  }

  // Vertex i is coordinate i, and vertex used + i is its negative.
  void add_changes(size_t lane, uint32_t own, const NearMisses& near, float unit,
                   std::vector<Change>& changes) const {
    const uint32_t used = lane_sizes_[lane];
    const float* const x = near.rotated + lane % kTile;
    const float longest = std::abs(x[(own & (used - 1)) * kTile]), scale = 1 / (unit * unit);
    const auto add = [&](uint32_t vertex, float step) {
      if (vertex == own || step > near.within) return;
      const auto [table, shift] = places_[lane];
      changes.push_back({table, shift, (vertex ^ own) << shift, step * step * scale});
    };
    for (uint32_t first = 0; first < used; first += 32) {
      for (uint32_t marks = near.marks[first / 32 * kTile + lane % kTile]; marks;
           marks &= marks - 1) {
        const uint32_t i = first + std::countr_zero(marks), sign = x[i * kTile] < 0 ? used : 0;
        add(i + sign, longest - std::abs(x[i * kTile]));
        add(i + used - sign, longest + std::abs(x[i * kTile]));
      }
    }
  }

  // Where a lane's vertex goes in the buckets.
  struct Place {
    uint32_t table, shift;
  };

  Shape shape_;
  StockPolytopes stock_;
  std::vector<float> lane_signs_, first_signs_;
  std::vector<int32_t> lane_sizes_;
  std::vector<Place> places_;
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

  std::vector<Probe> probe(const float* vector, size_t probes) const override {
    return probe_with(stock_, vector, probes);
  }

 private:
  void list_changes(const float* vector, size_t tables, float reach, uint32_t* buckets,
                    Scratch& scratch, std::vector<Change>& changes) const override {
    hash(vector, tables, buckets, scratch);
    Eigen::VectorXf point(dim());
    centred(vector, point.data());
    const Eigen::VectorXf steps = stock_.hyperplanes_ * point;
    const float scale = dim() / point.squaredNorm();
    for (uint32_t table = 0; table < tables; ++table) {
      for (uint32_t bit = 0; bit < bits(); ++bit) {
        const float step = steps[table * bits() + bit], cost = step * step * scale;
        if (cost <= reach * reach) changes.push_back({table, bit, 1u << (bits() - 1 - bit), cost});
      }
    }
  }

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
