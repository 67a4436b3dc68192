// Loops that only the builder needs.
#include "bindings/arrays.h"
#include "index/cell.h"
#include "index/clustering.h"
#include "index/linking.h"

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

template <class Row>
void require_links(const NeighbourFinder& finder, const Matrix<Row>& links) {
  require(links.shape(0) == finder.size() && links.shape(1) == Links::kWidth, "shapes differ");
}

void bind_linking(nb::module_& module) {
  module.attr("LINKS") = Links::kWidth;
  nb::class_<NeighbourFinder>(module, "NeighbourFinder")
      .def(
          "__init__",
          [](NeighbourFinder* self, Matrix<const uint8_t> codes, size_t dim, float prior_weight,
             float slack_share) {
            new (self)
                NeighbourFinder(codes_of(codes, dim), codes.shape(0), prior_weight, slack_share);
          },
          "codes"_a.noconvert(), "dim"_a, "prior_weight"_a, "slack_share"_a, nb::keep_alive<1, 2>())
      .def(
          "among_cousins",
          [](const NeighbourFinder& self, size_t first, Matrix<const uint32_t> near,
             Vector<const uint32_t> children, size_t shift, Matrix<uint32_t> links) {
            require_links(self, links);
            for (size_t i = 0; i < near.shape(0); ++i)
              self.among_cousins(first + i, {near.data() + i * near.shape(1), near.shape(1)},
                                 span_of(children), shift, links.data());
          },
          "first"_a, "near"_a, "children"_a, "shift"_a, "links"_a.noconvert(), WithoutGil())
      .def(
          "improve",
          [](const NeighbourFinder& self, Matrix<const uint32_t> links, size_t first,
             const std::vector<uint32_t>& places, Matrix<uint32_t> out) {
            require_below(places, Links::kWidth);
            require_links(self, links);
            require(first + out.shape(0) <= self.size() && out.shape(1) == Links::kWidth,
                    "shapes differ");
            self.improve(links.data(), first, out.shape(0), places, out.data());
          },
          "links"_a.noconvert(), "first"_a, "places"_a, "out"_a.noconvert(), WithoutGil())
      .def(
          "add_reverse",
          [](const NeighbourFinder& self, Matrix<uint32_t> links) {
            require_links(self, links);
            self.add_reverse(links.data());
          },
          "links"_a.noconvert(), WithoutGil());
}

}  // namespace

void bind_building(nb::module_& module) {
  bind_linking(module);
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
