// The index, and the one call that answers a query.
#include "../search.h"

#include "arrays.h"

namespace offerset {
namespace {

// Rows of a history that are not items: an unknown id, and the next of the given embeddings.
constexpr int64_t kUnknown = -1, kEmbedding = -2;

struct InvalidEmbedding : std::runtime_error {
  explicit InvalidEmbedding(size_t entry) : runtime_error(std::to_string(entry)) {}
};

void make_index(Index* self, Matrix<const float> vectors, Matrix<const uint8_t> codes,
                Vector<const uint32_t> by_prior, Matrix<const uint8_t> nodes,
                Vector<const uint32_t> children, std::vector<Cell> cells, const Model& model,
                Vector<const double> prices, Vector<const float> price_keys,
                Vector<const float> node_price_keys) {
  const size_t items = vectors.shape(0), dim = vectors.shape(1), count = nodes.shape(0);
  require(codes.shape(0) == items && by_prior.size() <= items && children.size() == count + 1,
          "the index's arrays differ in length");
  for (size_t i = 0; i < count; ++i)
    require(i < children(i) && children(i) < children(i + 1) &&
                children(i + 1) <= (children(i) < count ? count : count + items),
            "a node's children lie outside the tree");
  require(price_keys.size() == prices.size() &&
              (prices.size() == 0 || (prices.size() == items && node_price_keys.size() == count)),
          "the index's prices differ in length");
  require(children(0) <= count, "the tree's top level lies outside it");
  for (const Cell& cell : cells)
    require(!cell.hash() || cell.hash()->dim() == dim, "a cell has another dimension");
  new (self) Index{dim,
                   items,
                   by_prior.size(),
                   vectors.data(),
                   codes_of(codes, dim),
                   span_of(by_prior),
                   span_of(prices),
                   span_of(price_keys),
                   Tree{codes_of(nodes, dim), span_of(children), span_of(node_price_keys)},
                   std::move(cells),
                   model};
}

void require_fit(const Rules& rules, const Index& index, size_t k) {
  require_below(rules.pinned, index.items);
  require(k > 0 && rules.pinned.size() <= k && rules.dislikes.size() % index.dim == 0 &&
              (!rules.revenue || !index.prices.empty()) &&
              (!rules.filter || rules.filter->fits(index.items)),
          "the rules do not fit the index");
  for (const Cap& cap : rules.caps)
    require(cap.column->rows() == index.items && cap.most > 0, "a cap does not fit the index");
}

template <class T>
Answer answer(const Index& index, std::optional<std::vector<int64_t>> history,
              const Matrix<const T>& embeddings, std::optional<std::vector<double>> given_weights,
              std::vector<uint32_t> excluded, bool include_history, size_t k, const Effort& effort,
              std::optional<double> budget_seconds, const Rules* given_rules) {
  nb::gil_scoped_release release;
  static const Rules kNoRules;
  const Rules& rules = given_rules ? *given_rules : kNoRules;
  require_fit(rules, index, k);
  const size_t dim = index.dim;
  if (!history) history.emplace(embeddings.shape(0), kEmbedding);
  const std::vector<int64_t>& rows = *history;
  std::vector<double> weights = std::move(given_weights).value_or(std::vector(rows.size(), 1.0));
  require(weights.size() == rows.size() && embeddings.shape(1) == dim, "shapes differ");
  for (int64_t row : rows) {
    require(row >= kEmbedding && row < int64_t(index.items), "a row number is out of range");
    if (row >= 0) prefetch(index.vector(row), 4 * dim);
  }

  std::vector<float> vectors(rows.size() * dim);
  std::vector<uint8_t> own(rows.size());
  for (size_t i = 0, next = 0; i < rows.size(); ++i) {
    if (rows[i] == kUnknown) {
      weights[i] = 0;
    } else if (rows[i] == kEmbedding) {
      require(next < embeddings.shape(0), "shapes differ");
      if (!normalise(embeddings.data() + next++ * dim, dim, &vectors[i * dim]))
        throw InvalidEmbedding(i);
      own[i] = !include_history;
    } else {
      std::copy_n(index.vector(rows[i]), dim, &vectors[i * dim]);
      if (!include_history) excluded.push_back(rows[i]);
    }
  }
  const User user(std::move(vectors), dim, weights, own);
  return search(index, {user, excluded, rules, k, budget_seconds}, effort);
}

template <class T>
void bind_answer(nb::class_<Index>& index) {
  index.def("search", answer<T>, "history"_a.none(), "embeddings"_a.noconvert(), "weights"_a.none(),
            "excluded"_a, "include_history"_a, "k"_a, "effort"_a, "budget_seconds"_a.none(),
            "rules"_a.none() = nb::none());
}

}  // namespace

void bind_search(nb::module_& module) {
  module.attr("UNKNOWN") = kUnknown;
  module.attr("EMBEDDING") = kEmbedding;
  nb::exception<InvalidEmbedding>(module, "InvalidEmbedding");
  nb::class_<Model>(module, "Model").def(nb::init<double, double, double, double>());
  nb::class_<Effort>(module, "Effort")
      .def(nb::init<std::vector<uint32_t>, uint32_t, uint32_t, float, uint32_t, float, uint32_t,
                    bool>());
  nb::class_<Figures>(module, "Figures")
      .def_ro("gains", &Figures::gains)
      .def_ro("probabilities", &Figures::probabilities)
      .def_ro("revenue", &Figures::revenue)
      .def_ro("because", &Figures::because);
  nb::class_<Answer>(module, "Answer")
      .def_ro("rows", &Answer::rows)
      .def_ro("listed", &Answer::listed)
      .def_ro("submodular", &Answer::submodular)
      .def_ro("figures", &Answer::figures)
      .def_prop_ro("conversion",
                   [](const Answer& self) {
                     return self.figures ? std::optional(self.figures->conversion) : std::nullopt;
                   })
      .def_ro("candidates", &Answer::candidates)
      .def_prop_ro("log_conversion",
                   [](const Answer& self) { return self.figures.value().log_conversion; })
      .def_ro("from_cells", &Answer::from_cells)
      .def_ro("nodes", &Answer::nodes)
      .def_ro("evaluated", &Answer::evaluated)
      .def_ro("degraded", &Answer::degraded)
      .def_ro("seconds", &Answer::seconds);
  nb::class_<Index> index(module, "Index");
  index.def("__init__", make_index, "vectors"_a.noconvert(), "codes"_a.noconvert(),
            "by_prior"_a.noconvert(), "nodes"_a.noconvert(), "children"_a.noconvert(), "cells"_a,
            "model"_a, "prices"_a.noconvert(), "price_keys"_a.noconvert(),
            "node_price_keys"_a.noconvert(), nb::keep_alive<1, 9>(), nb::keep_alive<1, 10>(),
            nb::keep_alive<1, 11>(), nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>(),
            nb::keep_alive<1, 4>(), nb::keep_alive<1, 5>(), nb::keep_alive<1, 6>(),
            nb::keep_alive<1, 7>());
  bind_answer<float>(index);
  bind_answer<double>(index);
}

}  // namespace offerset
