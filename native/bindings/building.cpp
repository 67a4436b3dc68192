// Loops that only the builder needs.
#include "bindings/arrays.h"
#include "index/cell.h"
#include "index/clustering.h"

namespace offerset {
namespace {

template <class T>
std::vector<size_t> normalise_rows(Matrix<const T> vectors, Matrix<float> out) {
  const size_t dim = vectors.shape(1);
  require(out.shape(0) == vectors.shape(0) && out.shape(1) == dim, "shapes differ");
  std::vector<size_t> invalid;
  for (size_t i = 0; i < vectors.shape(0); ++i)
    if (!normalise(vectors.data() + i * dim, dim, out.data() + i * dim)) invalid.push_back(i);
  return invalid;
}

void encode_rows(Matrix<const float> vectors, Vector<const float> spreads,
                 Vector<const float> priors, Matrix<uint8_t> out) {
  const size_t count = vectors.shape(0), dim = vectors.shape(1), stride = codes_of(out, dim).stride;
  require(out.shape(0) == count && spreads.size() == count && priors.size() == count,
          "shapes differ");
  for (size_t i = 0; i < count; ++i)
    encode(vectors.data() + i * dim, dim, spreads(i), priors(i), out.data() + i * stride);
}

void assign_rows(Matrix<const uint8_t> points, size_t dim, Vector<const uint32_t> rows,
                 Matrix<const uint8_t> centres, float prior_penalty, Vector<uint32_t> labels) {
  require_below(span_of(rows), points.shape(0));
  require(labels.size() == rows.size() && centres.shape(0) > 0, "shapes differ");
  assign(codes_of(points, dim), span_of(rows), codes_of(centres, dim), centres.shape(0),
         prior_penalty, labels.data());
}

void recentre_rows(Matrix<const uint8_t> points, size_t dim, Vector<const uint32_t> rows,
                   Vector<const uint32_t> labels, Matrix<uint8_t> centres) {
  require_below(span_of(rows), points.shape(0));
  require_below(span_of(labels), centres.shape(0));
  require(labels.size() == rows.size() && centres.shape(1) == points.shape(1), "shapes differ");
  recentre(codes_of(points, dim), dim, span_of(rows), labels.data(), centres.data(),
           centres.shape(0));
}

void sort_rows(Vector<const uint32_t> members, Vector<const uint32_t> buckets,
               Vector<uint32_t> starts, Vector<uint32_t> entries, size_t bits, size_t rows) {
  require(buckets.size() == members.size() && entries.size() == members.size() && bits <= 30,
          "shapes differ");
  const Slots slots(starts.size() - 1, bits, rows);
  sort_into_buckets(span_of(members), buckets.data(), slots, span_of(starts), entries.data());
}

}  // namespace

void bind_building(nb::module_& module) {
  module.def("code_stride", code_stride);
  module.def("normalise", normalise_rows<float>, "vectors"_a.noconvert(), "out"_a.noconvert(),
             WithoutGil());
  module.def("normalise", normalise_rows<double>, "vectors"_a.noconvert(), "out"_a.noconvert(),
             WithoutGil());
  module.def("encode", encode_rows, "vectors"_a, "spreads"_a, "priors"_a, "out"_a.noconvert(),
             WithoutGil());
  module.def("assign", assign_rows, "points"_a, "dim"_a, "rows"_a, "centres"_a, "prior_penalty"_a,
             "labels"_a.noconvert(), WithoutGil());
  module.def("recentre", recentre_rows, "points"_a, "dim"_a, "rows"_a, "labels"_a,
             "centres"_a.noconvert(), WithoutGil());
  module.def("sort_into_buckets", sort_rows, "members"_a, "buckets"_a, "starts"_a.noconvert(),
             "entries"_a.noconvert(), "bits"_a = 0, "rows"_a = 0, WithoutGil());
}

}  // namespace offerset
