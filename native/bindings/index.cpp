// The index: as stored, and with the rows that were added since.
#include "bindings/arrays.h"
#include "live/inserter.h"
#include "query/user_model.h"

namespace offerset {
namespace {

void require_tree(std::span<const uint32_t> children, size_t items) {
  const size_t nodes = children.size() - 1;
  for (size_t i = 0; i < nodes; ++i)
    require(i < children[i] && children[i] < children[i + 1] &&
                children[i + 1] <= (children[i] < nodes ? nodes : nodes + items),
            "a node's children lie outside the tree");
  require(children[0] <= nodes, "the tree's top level lies outside it");
}

void make_index(Index* self, Matrix<const float> vectors, Matrix<const uint8_t> codes,
                Vector<const uint32_t> by_prior, Matrix<const uint8_t> nodes,
                Vector<const uint32_t> children, std::vector<Cell> cells, const Model& model,
                Vector<const double> prices, Vector<const float> price_keys,
                Vector<const float> node_price_keys, Matrix<const uint32_t> links) {
  const size_t items = vectors.shape(0), dim = vectors.shape(1), count = nodes.shape(0);
  require(items > 0 && codes.shape(0) == items && by_prior.size() <= items &&
              children.size() == count + 1,
          "the index's arrays differ in length");
  require_tree(span_of(children), items);
  require(price_keys.size() == prices.size() &&
              (prices.size() == 0 || (prices.size() == items && node_price_keys.size() == count)),
          "the index's prices differ in length");
  require(links.shape(1) == Links::kWidth && links.shape(0) <= by_prior.size(),
          "the index's links do not fit its items");
  size_t buckets = 0;
  for (Cell& cell : cells) {
    require(!cell.hash() || cell.hash()->dim() == dim, "a cell has another dimension");
    buckets = cell.number_from(buckets);
  }
  Index index{};
  index.dim = dim;
  index.items = index.stored = items;
  index.end = by_prior.size();
  index.vectors = {vectors.data(), dim};
  index.codes = codes_of(codes, dim);
  index.by_prior = span_of(by_prior);
  index.tree.codes = codes_of(nodes, dim);
  index.tree.children = span_of(children);
  index.tree.nodes = count;
  index.links.stored = links.data();
  index.links.linked = links.shape(0);
  if (prices.size()) {
    index.prices.data = prices.data();
    index.price_keys.data = price_keys.data();
    index.tree.price_keys.data = node_price_keys.data();
  }
  index.cells = std::move(cells);
  index.model = model;
  new (self) Index(std::move(index));
}

Index with_user_model(Index index, const UserModel& model, const HistoryVectors& vectors) {
  require(model.dim == index.dim && vectors.dim == index.dim && vectors.rows == index.stored,
          "the user model does not fit the index");
  index.user_model = &model;
  index.history_vectors = &vectors;
  return index;
}

Index extended(const Index& stored, Matrix<const float> vectors, Matrix<const uint8_t> codes,
               Vector<const double> prices, Vector<const float> price_keys,
               Vector<const uint32_t> by_prior, Vector<const uint16_t> tombstones,
               Inserter* inserter, double largest_prior) {
  const size_t added = vectors.shape(0);
  Index index = stored;
  index.items = index.end = index.stored + added;
  require(vectors.shape(1) == index.dim && codes.shape(0) == added && prices.size() == added &&
              price_keys.size() == added && tombstones.size() * kTile >= index.items,
          "the added arrays differ in length");
  index.vectors.continue_in(vectors.data(), index.stored);
  index.codes.continue_in(codes_of(codes, index.dim).data, index.stored);
  index.prices.continue_in(prices.data(), index.stored);
  index.price_keys.continue_in(price_keys.data(), index.stored);
  index.added_by_prior = span_of(by_prior);
  index.tombstones = tombstones.data();
  index.model.largest_prior = largest_prior;
  require(!inserter || inserter->added() == added, "not all added rows were inserted");
  if (inserter) inserter->publish_to(index);
  return index;
}

void insert_rows(Inserter& inserter, Matrix<const uint8_t> all_codes, Matrix<const float> vectors,
                 Vector<const float> price_keys, Vector<const uint64_t> seeds,
                 Vector<const int64_t> earlier, Vector<const bool> available) {
  const size_t count = vectors.shape(0), dim = inserter.dim();
  require(all_codes.shape(0) == inserter.added() + count && vectors.shape(1) == dim &&
              price_keys.size() == count && seeds.size() == count && earlier.size() == count &&
              available.size() == count,
          "shapes differ");
  std::vector<Inserter::Row> rows;
  for (size_t i = 0; i < count; ++i)
    rows.push_back({vectors.data() + i * dim, price_keys(i), seeds(i), earlier(i), available(i)});
  inserter.add(rows, codes_of(all_codes, dim));
}

}  // namespace

nb::class_<Index> bind_index(nb::module_& module) {
  nb::class_<Model>(module, "Model").def(nb::init<double, double, double, double>());
  nb::class_<Index> index(module, "Index");
  nb::class_<Inserter>(module, "Inserter")
      .def(nb::init<const Index&, std::vector<double>, float, float>(), nb::keep_alive<1, 2>())
      .def("add", insert_rows, WithoutGil());
  index.def("__init__", make_index, "vectors"_a.noconvert(), "codes"_a.noconvert(),
            "by_prior"_a.noconvert(), "nodes"_a.noconvert(), "children"_a.noconvert(), "cells"_a,
            "model"_a, "prices"_a.noconvert(), "price_keys"_a.noconvert(),
            "node_price_keys"_a.noconvert(), "links"_a.noconvert(), nb::keep_alive<1, 12>(),
            nb::keep_alive<1, 9>(), nb::keep_alive<1, 10>(), nb::keep_alive<1, 11>(),
            nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>(), nb::keep_alive<1, 4>(),
            nb::keep_alive<1, 5>(), nb::keep_alive<1, 6>(), nb::keep_alive<1, 7>());
  index.def("with_user_model", with_user_model, nb::keep_alive<0, 1>(), nb::keep_alive<0, 2>(),
            nb::keep_alive<0, 3>());
  index.def("extended", extended, "vectors"_a.noconvert(), "codes"_a.noconvert(),
            "prices"_a.noconvert(), "price_keys"_a.noconvert(), "by_prior"_a.noconvert(),
            "tombstones"_a.noconvert(), "inserter"_a.none(), "largest_prior"_a,
            nb::keep_alive<0, 1>(), nb::keep_alive<0, 2>(), nb::keep_alive<0, 3>(),
            nb::keep_alive<0, 4>(), nb::keep_alive<0, 5>(), nb::keep_alive<0, 6>(),
            nb::keep_alive<0, 7>());
  return index;
}

}  // namespace offerset
