// The one call that answers a query.
#include "search/search.h"

#include "bindings/arrays.h"
#include "search/idle.h"

namespace offerset {
namespace {

// A history comes as a row for each entry. These marks stand for entries that have no row here.
constexpr int64_t kUnknown = -1;    // an id that is not in the catalog
constexpr int64_t kEmbedding = -2;  // the next of the given embeddings
constexpr int64_t kElsewhere = -3;  // the same, but it is the vector of an item in some shard

void require_fit(const Rules& rules, const Index& index, size_t k) {
  require_below(rules.pinned, index.items);
  require(k > 0 && rules.pinned.size() <= k && rules.dislikes.size() % index.dim == 0 &&
              (!rules.revenue || index.prices.data) &&
              (!rules.filter || rules.filter->fits(index.items)),
          "the rules do not fit the index");
  for (const Cap& cap : rules.caps)
    require(cap.column->rows() == index.items && cap.most > 0, "a cap does not fit the index");
}

template <class T>
Answer answer(const Index& index, std::optional<std::vector<int64_t>> history,
              const Matrix<const T>& embeddings, std::optional<std::vector<double>> given_weights,
              std::vector<uint32_t> excluded, bool include_history, size_t k,
              const SearchParameters& parameters, std::optional<double> budget_seconds,
              const Rules* given_rules) {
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
    require(row >= kElsewhere && row < int64_t(index.items), "a row number is out of range");
    if (row >= 0) prefetch(index.vector(row), 4 * dim);
  }

  std::vector<float> vectors(rows.size() * dim);
  std::vector<uint8_t> exclude_equal(rows.size());
  for (size_t i = 0, next = 0; i < rows.size(); ++i) {
    if (rows[i] == kUnknown) {
      weights[i] = 0;
    } else if (rows[i] < 0) {
      require(next < embeddings.shape(0), "shapes differ");
      if (!normalise(embeddings.data() + next++ * dim, dim, &vectors[i * dim]))
        throw InvalidEmbedding(i);
      exclude_equal[i] = !include_history && rows[i] == kEmbedding;
    } else {
      std::copy_n(index.vector(rows[i]), dim, &vectors[i * dim]);
      if (!include_history) excluded.push_back(rows[i]);
    }
  }
  const User user(std::move(vectors), dim, weights, exclude_equal);
  const Query query{user, excluded, rules, k, budget_seconds};
  if (!idle().wanted) return search(index, query, parameters);
  Answer found;
  run_idle([&] { found = search(index, query, parameters); });
  return found;
}

template <class T>
void bind_answer(nb::class_<Index>& index) {
  index.def("search", answer<T>, "history"_a.none(), "embeddings"_a.noconvert(), "weights"_a.none(),
            "excluded"_a, "include_history"_a, "k"_a, "parameters"_a, "budget_seconds"_a.none(),
            "rules"_a.none() = nb::none());
}

}  // namespace

void bind_search(nb::module_& module, nb::class_<Index> index) {
  module.attr("UNKNOWN") = kUnknown;
  module.attr("EMBEDDING") = kEmbedding;
  module.attr("ELSEWHERE") = kElsewhere;
  module.def("search_when_idle", [] { idle().wanted = true; });
  module.def("idle_seconds", [] { return idle().seconds; });
  nb::class_<SearchParameters>(module, "SearchParameters")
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
      .def_rw("candidates", &Answer::candidates)
      .def_prop_ro("log_conversion",
                   [](const Answer& self) { return self.figures.value().log_conversion; })
      .def_ro("from_cells", &Answer::from_cells)
      .def_ro("nodes", &Answer::nodes)
      .def_ro("evaluated", &Answer::evaluated)
      .def_rw("degraded", &Answer::degraded)
      .def_rw("seconds", &Answer::seconds);
  bind_answer<float>(index);
  bind_answer<double>(index);
}

}  // namespace offerset
