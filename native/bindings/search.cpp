// The one call that answers a query.
#include "search/search.h"

#include <nanobind/stl/map.h>

#include "bindings/arrays.h"
#include "query/history.h"
#include "query/json_matrix.h"
#include "search/idle.h"
#include "search/probes.h"

namespace offerset {
namespace {

using Rows = std::optional<std::vector<int64_t>>;
using Weights = std::optional<std::vector<double>>;
using Embeddings = std::optional<nb::ndarray<nb::ro, nb::ndim<2>, nb::c_contig, nb::device::cpu>>;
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

History read_history(const Index& index, Rows given_rows, const Embeddings& embeddings,
                     Weights given_weights, const ForEachEntry& for_each) {
  const size_t dim = index.dim, given = embeddings ? embeddings->shape(0) : 0;
  const size_t count = given_rows ? given_rows->size() : given;
  const bool is_double = embeddings && embeddings->dtype() == nb::dtype<double>();
  require(!embeddings || is_double || embeddings->dtype() == nb::dtype<float>(),
          "expected embeddings of float32 or float64");
  History history;
  history.has_own_weights = given_weights.has_value();
  history.rows = given_rows ? std::move(*given_rows) : std::vector(count, kEmbedding);
  history.weights = given_weights ? std::move(*given_weights) : std::vector(count, 1.0);
  require(history.weights.size() == count && (!embeddings || embeddings->shape(1) == dim) &&
              (!for_each || for_each->size() == count * dim),
          "shapes differ");
  for (int64_t row : history.rows) {
    require(row >= kElsewhere && row < int64_t(index.items), "a row number is out of range");
    if (row < 0) continue;
    prefetch(index.vector(row), 4 * dim);
    index.links.prefetch(index.links.node_of(row), Links::kWidth / 2);
  }

  history.entries.resize(count * dim);
  for (size_t i = 0, next = 0; i < count; ++i) {
    float* const entry = &history.entries[i * dim];
    if (history.rows[i] == kUnknown) {
      history.weights[i] = 0;
    } else if (history.rows[i] < 0) {
      require(next < given, "shapes differ");
      const size_t at = next++ * dim;
      const void* const data = embeddings->data();
      if (!(is_double ? normalise(static_cast<const double*>(data) + at, dim, entry)
                      : normalise(static_cast<const float*>(data) + at, dim, entry)))
        throw InvalidEmbedding(i);
    } else {
      std::copy_n(index.vector(history.rows[i]), dim, entry);
    }
  }
  return history;
}

std::vector<double> write_types(const Index& index, Rows rows, const Embeddings& embeddings,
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

std::vector<int64_t> rows_equal_to(const Index& index, const Embeddings& embeddings) {
  nb::gil_scoped_release release;
  History history = read_history(index, {}, embeddings, {}, {});
  history.recognise(index);
  history.recognise_unhashed(index);
  return history.rows;
}

Answer answer(const Index& index, Rows rows, const Embeddings& embeddings, Weights weights,
              std::vector<uint32_t> excluded, bool include_history, size_t k,
              const SearchParameters& parameters, std::optional<double> budget_seconds,
              const Rules* given_rules, const ForEachEntry& types, bool explain) {
  nb::gil_scoped_release release;
  static const Rules kNoRules;
  const Rules& rules = given_rules ? *given_rules : kNoRules;
  require_fit(rules, index, k);
  require_fit(parameters.unlinked.readings, index);
  for (const auto* retrieval : {&parameters.from_outside, &parameters.from_items})
    if (*retrieval) require_fit((*retrieval)->readings, index);
  History history = read_history(index, std::move(rows), embeddings, std::move(weights), types);
  if (types) {
    history.types.assign(types->data(), types->data() + types->size());
  } else if (index.user_model) {
    history.apply_user_model(index, nullptr);
  }

  std::vector<uint8_t> exclude_equal(history.rows.size());
  for (size_t i = 0; i < history.rows.size(); ++i)
    exclude_equal[i] = !include_history && history.rows[i] == kEmbedding;
  if (parameters.from_items) history.recognise(index);
  excluded.reserve(excluded.size() + history.rows.size());
  for (int64_t row : history.rows)
    if (row >= 0 && !include_history) excluded.push_back(row);
  const User user(std::move(history.entries), std::move(history.types), index.dim, history.weights,
                  exclude_equal);
  const Query query{user, history.rows, excluded, rules, k, budget_seconds, explain};
  if (!idle().wanted) return search(index, query, parameters);
  Answer found;
  run_idle([&] { found = search(index, query, parameters); });
  return found;
}

// Lists of `dim` floats or integers each, as doubles. None if anything else is among them.
nb::object pack(nb::list embeddings, size_t dim) {
  std::vector<double> numbers;
  for (nb::handle embedding : embeddings) {
    if (!PyList_CheckExact(embedding.ptr()) || size_t(PyList_GET_SIZE(embedding.ptr())) != dim)
      return nb::none();
    numbers.resize(numbers.size() + dim);
    double* const out = &numbers.back() + 1 - dim;
    for (size_t i = 0; i < dim; ++i) {
      PyObject* const number = PyList_GET_ITEM(embedding.ptr(), i);
      if (PyFloat_CheckExact(number)) {
        out[i] = PyFloat_AS_DOUBLE(number);
      } else if (!PyLong_CheckExact(number) || !nb::try_cast(nb::handle(number), out[i])) {
        return nb::none();
      }
    }
  }
  return nb::bytes(numbers.data(), sizeof(double) * numbers.size());
}

nb::object matrix_in(nb::bytes text, size_t start, size_t dim) {
  require(start <= text.size(), "the start is past the end");
  std::vector<double> numbers;
  numbers.reserve(text.size() / 8);
  const auto length = read_matrix({text.c_str() + start, text.size() - start}, dim, numbers);
  if (!length) return nb::none();
  return nb::make_tuple(nb::bytes(numbers.data(), 8 * numbers.size()), start + *length);
}

}  // namespace

void bind_search(nb::module_& module, nb::class_<Index> index) {
  module.attr("UNKNOWN") = kUnknown;
  module.attr("EMBEDDING") = kEmbedding;
  module.attr("ELSEWHERE") = kElsewhere;
  module.def("pack", pack);
  module.def("read_matrix", matrix_in);
  module.def("search_when_idle", [] { idle().wanted = true; });
  module.def("idle_seconds", [] { return idle().seconds; });
  nb::enum_<SearchParameters::Mode>(module, "Mode")
      .value("FAST", SearchParameters::kFast)
      .value("FULL", SearchParameters::kFull)
      .value("SAMPLED", SearchParameters::kSampled)
      .value("EXACT", SearchParameters::kExact);
  nb::class_<Reading>(module, "Reading").def(nb::init<uint32_t, uint32_t, uint32_t, float>());
  nb::class_<RetrievalParameters>(module, "RetrievalParameters")
      .def(nb::init<uint32_t, uint32_t, uint32_t, float, uint32_t, std::vector<Reading>, uint32_t,
                    bool>(),
           "beam"_a = 0, "links"_a = Links::kWidth, "climb"_a = 0, "margin"_a = 0, "patience"_a = 0,
           "readings"_a = nb::tuple(), "bucket_limit"_a = UINT32_MAX, "scan"_a = false);
  nb::class_<SearchParameters>(module, "SearchParameters")
      .def(nb::init<SearchParameters::Mode, RetrievalParameters, std::optional<RetrievalParameters>,
                    std::optional<RetrievalParameters>, float, uint32_t, uint32_t>(),
           "mode"_a, "unlinked"_a, "from_outside"_a.none() = nb::none(),
           "from_items"_a.none() = nb::none(), "gap"_a = 0, "max_candidates"_a = UINT32_MAX,
           "usual_candidates"_a = 0);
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
      .def_ro("from_links", &Answer::from_links)
      .def_ro("climbed", &Answer::climbed)
      .def_ro("opened", &Answer::opened)
      .def_ro("buckets", &Answer::buckets)
      .def_ro("explanation", &Answer::explanation)
      .def_ro("nodes", &Answer::nodes)
      .def_ro("evaluated", &Answer::evaluated)
      .def_rw("degraded", &Answer::degraded)
      .def_rw("seconds", &Answer::seconds);
  index.def("sample", sample);
  index.def("rows_equal_to", rows_equal_to, "embeddings"_a.noconvert());
  index.def("search", answer, "history"_a.none(), "embeddings"_a.noconvert().none(),
            "weights"_a.none(), "excluded"_a, "include_history"_a, "k"_a, "parameters"_a,
            "budget_seconds"_a.none(), "rules"_a.none() = nb::none(), "types"_a.none() = nb::none(),
            "explain"_a = false);
  index.def("write_types", write_types, "history"_a.none(), "embeddings"_a.noconvert().none(),
            "weights"_a.none(), "history_vectors"_a.none(), "out"_a.noconvert());
}

}  // namespace offerset
