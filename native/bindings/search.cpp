// The one call that answers a query.
#include "search/search.h"

#include <nanobind/stl/map.h>

#include "bindings/arrays.h"
#include "query/history.h"
#include "search/idle.h"
#include "search/probes.h"

namespace offerset {
namespace {

using Rows = std::optional<std::vector<int64_t>>;
using Weights = std::optional<std::vector<double>>;
using ForEachEntry = std::optional<Matrix<const float>>;

void require_fit(const Rules& rules, const Index& index, size_t k) {
  require_below(rules.pinned, index.items);
  require(k > 0 && rules.pinned.size() <= k && rules.dislikes.size() % index.dim == 0 &&
              (!rules.revenue || index.prices.data) &&
              (!rules.filter || rules.filter->fits(index.items)),
          "the rules do not fit the index");
  for (const Cap& cap : rules.caps)
    require(cap.column->rows() == index.items && cap.most > 0, "a cap does not fit the index");
}

void require_fit(std::span<const Reading> readings, const Index& index) {
  for (const Reading& reading : readings)
    if (reading.cell >= index.cells.size() || reading.tables > index.cells[reading.cell].tables())
      throw DamagedIndex("a plan reads a table that is not there");
}

// Every row in these buckets of one unit vector, with repeats.
std::vector<uint32_t> sample(const Index& index, Vector<const float> vector,
                             const std::vector<Reading>& readings) {
  require(vector.size() == index.dim, "shapes differ");
  require_fit(readings, index);
  Buckets buckets;
  buckets.find(index, span_of(vector), readings);
  std::vector<uint32_t> found;
  for (size_t reading = 0; reading < readings.size(); ++reading)
    for (std::span<const uint32_t> rows; !(rows = buckets.next(reading, SIZE_MAX)).empty();)
      found.insert(found.end(), rows.begin(), rows.end());
  return found;
}

template <class T>
History read_history(const Index& index, Rows given_rows, const Matrix<const T>& embeddings,
                     Weights given_weights, const ForEachEntry& for_each) {
  const size_t dim = index.dim, count = given_rows ? given_rows->size() : embeddings.shape(0);
  History history;
  history.has_own_weights = given_weights.has_value();
  history.rows = given_rows ? std::move(*given_rows) : std::vector(count, kEmbedding);
  history.weights = given_weights ? std::move(*given_weights) : std::vector(count, 1.0);
  require(history.weights.size() == count && embeddings.shape(1) == dim &&
              (!for_each || for_each->size() == count * dim),
          "shapes differ");
  for (int64_t row : history.rows) {
    require(row >= kElsewhere && row < int64_t(index.items), "a row number is out of range");
    if (row >= 0) prefetch(index.vector(row), 4 * dim);
  }

  history.entries.resize(count * dim);
  for (size_t i = 0, next = 0; i < count; ++i) {
    float* const entry = &history.entries[i * dim];
    if (history.rows[i] == kUnknown) {
      history.weights[i] = 0;
    } else if (history.rows[i] < 0) {
      require(next < embeddings.shape(0), "shapes differ");
      if (!normalise(embeddings.data() + next++ * dim, dim, entry)) throw InvalidEmbedding(i);
    } else {
      std::copy_n(index.vector(history.rows[i]), dim, entry);
    }
  }
  return history;
}

template <class T>
std::vector<double> write_types(const Index& index, Rows rows, const Matrix<const T>& embeddings,
                                Weights weights, const ForEachEntry& history_vectors,
                                Matrix<float> out) {
  History history =
      read_history(index, std::move(rows), embeddings, std::move(weights), history_vectors);
  require(out.size() == history.entries.size(), "shapes differ");
  if (index.user_model)
    history.apply_user_model(index, history_vectors ? history_vectors->data() : nullptr);
  const std::vector<float>& types = index.user_model ? history.types : history.entries;
  std::copy(types.begin(), types.end(), out.data());
  return history.weights;
}

template <class T>
Answer answer(const Index& index, Rows rows, const Matrix<const T>& embeddings, Weights weights,
              std::vector<uint32_t> excluded, bool include_history, size_t k,
              const SearchParameters& parameters, std::optional<double> budget_seconds,
              const Rules* given_rules, const ForEachEntry& types, bool explain) {
  nb::gil_scoped_release release;
  static const Rules kNoRules;
  const Rules& rules = given_rules ? *given_rules : kNoRules;
  require_fit(rules, index, k);
  require_fit(parameters.readings, index);
  History history = read_history(index, std::move(rows), embeddings, std::move(weights), types);
  if (types) {
    history.types.assign(types->data(), types->data() + types->size());
  } else if (index.user_model) {
    history.apply_user_model(index, nullptr);
  }

  std::vector<uint8_t> exclude_equal(history.rows.size());
  for (size_t i = 0; i < history.rows.size() && !include_history; ++i) {
    exclude_equal[i] = history.rows[i] == kEmbedding;
    if (history.rows[i] >= 0) excluded.push_back(history.rows[i]);
  }
  const User user(std::move(history.entries), std::move(history.types), index.dim, history.weights,
                  exclude_equal);
  const Query query{user, excluded, rules, k, budget_seconds, explain};
  if (!idle().wanted) return search(index, query, parameters);
  Answer found;
  run_idle([&] { found = search(index, query, parameters); });
  return found;
}

template <class T>
void bind_answer(nb::class_<Index>& index) {
  index.def("search", answer<T>, "history"_a.none(), "embeddings"_a.noconvert(), "weights"_a.none(),
            "excluded"_a, "include_history"_a, "k"_a, "parameters"_a, "budget_seconds"_a.none(),
            "rules"_a.none() = nb::none(), "types"_a.none() = nb::none(), "explain"_a = false);
  index.def("write_types", write_types<T>, "history"_a.none(), "embeddings"_a.noconvert(),
            "weights"_a.none(), "history_vectors"_a.none(), "out"_a.noconvert());
}

}  // namespace

void bind_search(nb::module_& module, nb::class_<Index> index) {
  module.attr("UNKNOWN") = kUnknown;
  module.attr("EMBEDDING") = kEmbedding;
  module.attr("ELSEWHERE") = kElsewhere;
  module.def("search_when_idle", [] { idle().wanted = true; });
  module.def("idle_seconds", [] { return idle().seconds; });
  nb::enum_<SearchParameters::Mode>(module, "Mode")
      .value("FAST", SearchParameters::kFast)
      .value("FULL", SearchParameters::kFull)
      .value("SAMPLED", SearchParameters::kSampled)
      .value("EXACT", SearchParameters::kExact);
  nb::class_<Reading>(module, "Reading").def(nb::init<uint32_t, uint32_t, uint32_t, float>());
  nb::class_<SearchParameters>(module, "SearchParameters")
      .def(nb::init<SearchParameters::Mode, std::vector<Reading>, uint32_t, float, uint32_t, float,
                    uint32_t, uint32_t>());
  nb::class_<Explanation>(module, "Explanation")
      .def_ro("candidates", &Explanation::candidates)
      .def_ro("sources", &Explanation::sources);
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
      .def_ro("buckets", &Answer::buckets)
      .def_ro("explanation", &Answer::explanation)
      .def_ro("nodes", &Answer::nodes)
      .def_ro("evaluated", &Answer::evaluated)
      .def_rw("degraded", &Answer::degraded)
      .def_rw("seconds", &Answer::seconds);
  index.def("sample", sample);
  bind_answer<float>(index);
  bind_answer<double>(index);
}

}  // namespace offerset
