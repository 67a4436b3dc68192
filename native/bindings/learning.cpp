// The trainer's loops that NumPy has no fast form of. Its matrix products stay with NumPy.
#include "bindings/arrays.h"
#include "learning/row_optimiser.h"
#include "learning/summaries.h"

namespace offerset {
namespace {

using Positions = Vector<const int64_t>;

Summariser summariser_of(const Matrix<const float>& decays, const Matrix<const float>& entries) {
  require(decays.shape(1) == entries.shape(1), "shapes differ");
  return {decays.data(), decays.shape(0), decays.shape(1)};
}

Histories histories_of(const Positions& first, const Positions& end, size_t entries) {
  require(first.size() == end.size(), "shapes differ");
  for (size_t h = 0; h < first.size(); ++h)
    require(0 <= first(h) && first(h) < end(h) && size_t(end(h)) <= entries,
            "a history is out of range");
  return {span_of(first), span_of(end)};
}

void summarise(Matrix<const float> decays, Matrix<const float> entries, Positions first,
               Positions end, Matrix<float> out) {
  require(out.shape(0) == first.size() && out.shape(1) == decays.size(), "shapes differ");
  summariser_of(decays, entries)
      .summarise(entries.data(), histories_of(first, end, entries.shape(0)), out.data());
}

void add_summary_gradients(Matrix<const float> decays, Matrix<const float> entries, Positions first,
                           Positions end, Matrix<const float> of_summaries,
                           Matrix<float> of_entries, Matrix<float> of_decays) {
  require(of_summaries.size() == first.size() * decays.size() &&
              of_entries.size() == entries.size() && of_decays.size() == decays.size(),
          "shapes differ");
  summariser_of(decays, entries)
      .add_gradients(entries.data(), histories_of(first, end, entries.shape(0)),
                     of_summaries.data(), of_entries.data(), of_decays.data());
}

void add_rows(Matrix<float> sums, Positions rows, Matrix<const float> terms) {
  const size_t width = sums.shape(1);
  require(terms.shape(0) == rows.size() && terms.shape(1) == width, "shapes differ");
  require_below(span_of(rows), sums.shape(0));
  for (size_t r = 0; r < rows.size(); ++r) {
    float* const sum = sums.data() + rows(r) * width;
    const float* const term = terms.data() + r * width;
    for (size_t i = 0; i < width; ++i) sum[i] += term[i];
  }
}

void hide_taken(Matrix<float> scores, Positions rivals, Vector<const int32_t> items,
                Positions first, Positions end) {
  const Histories taken = histories_of(first, end, items.size());
  require(scores.shape(1) == rivals.size() && taken.size() && scores.shape(0) % taken.size() == 0,
          "shapes differ");
  const size_t types = scores.shape(0) / taken.size();
  const std::span<const int64_t> sorted = span_of(rivals);
  std::vector<bool> may_be_rival(1 << 16);  // by an item's low bits; it saves most of the searches
  for (int64_t rival : sorted) may_be_rival[uint16_t(rival)] = true;
  std::vector<size_t> hidden;
  for (size_t h = 0; h < taken.size(); ++h) {
    const bool continues = taken.continues(h);
    if (!continues) hidden.clear();
    for (int64_t at = continues ? end(h - 1) : first(h); at < end(h); ++at) {
      if (!may_be_rival[uint16_t(items(at))]) continue;
      const auto found = std::lower_bound(sorted.begin(), sorted.end(), items(at));
      if (found != sorted.end() && *found == items(at)) hidden.push_back(found - sorted.begin());
    }
    for (size_t row = h * types; row < (h + 1) * types; ++row)
      for (size_t column : hidden) scores(row, column) = 0;
  }
}

void step(RowOptimiser& optimiser, std::vector<std::pair<Positions, Matrix<const float>>> given,
          float rate) {
  std::vector<RowGradients> parts;
  for (const auto& [rows, values] : given) {
    require(values.shape(0) == rows.size() && values.shape(1) == optimiser.width(),
            "shapes differ");
    require_below(span_of(rows), optimiser.rows());
    parts.push_back({span_of(rows), values.data()});
  }
  nb::gil_scoped_release release;
  optimiser.step(parts, rate);
}

}  // namespace

void bind_learning(nb::module_& module) {
  module.def("summarise", summarise, "decays"_a, "entries"_a, "first"_a, "end"_a,
             "out"_a.noconvert(), WithoutGil());
  module.def("add_summary_gradients", add_summary_gradients, "decays"_a, "entries"_a, "first"_a,
             "end"_a, "of_summaries"_a, "of_entries"_a.noconvert(), "of_decays"_a.noconvert(),
             WithoutGil());
  module.def("add_rows", add_rows, "sums"_a.noconvert(), "rows"_a, "terms"_a, WithoutGil());
  module.def("hide_taken", hide_taken, "scores"_a.noconvert(), "rivals"_a, "items"_a.noconvert(),
             "first"_a, "end"_a, WithoutGil());
  nb::class_<RowOptimiser>(module, "RowOptimiser")
      .def(
          "__init__",
          [](RowOptimiser* self, Matrix<float> table, float weight_decay, float floor) {
            require(table.shape(1) > 0, "the table has no columns");
            new (self) RowOptimiser(span_of(table), table.shape(1), weight_decay, floor);
          },
          "table"_a.noconvert(), "weight_decay"_a, "floor"_a, nb::keep_alive<1, 2>())
      .def("step", step);
}

}  // namespace offerset
