// What a learned index adds to the choice model.
#include "query/user_model.h"

#include "bindings/arrays.h"

namespace offerset {
namespace {

using Floats = Matrix<const float>;

void make_user_model(UserModel* self, Floats decays, Floats mix, Floats gates, Floats values,
                     Floats output, Vector<const float> blends, Vector<const float> weights) {
  const size_t dim = decays.shape(1), hidden = output.shape(0);
  require(decays.size() > 0 && mix.size() == decays.size() && output.shape(1) == dim &&
              gates.size() == hidden * (decays.size() + 1) && values.size() == gates.size() &&
              blends.size() > 0 && weights.size() == blends.size(),
          "the user model's arrays do not fit each other");
  const UserModel model{dim,
                        span_of(decays),
                        span_of(mix),
                        span_of(gates),
                        span_of(values),
                        span_of(output),
                        span_of(blends),
                        span_of(weights)};
  const auto all = [](std::span<const float> numbers, float least, float most) {
    return std::all_of(numbers.begin(), numbers.end(),
                       [&](float number) { return least <= number && number <= most; });
  };
  constexpr float kLargest = 1e9f;
  for (auto numbers : {model.mix, model.gates, model.values, model.output, model.blends})
    require(all(numbers, -kLargest, kLargest), "the user model holds a number that is not finite");
  require(all(model.decays, 0, 1) && all(model.weights, 0, kLargest) && model.weights[0] > 0,
          "the user model's decays or weights are out of range");
  new (self) UserModel(model);
}

void make_history_vectors(HistoryVectors* self, Floats embeddings, Floats vectors,
                          std::optional<Cell> by_embedding) {
  const size_t rows = vectors.shape(0), dim = vectors.shape(1);
  require(embeddings.shape(0) == rows && embeddings.shape(1) == dim &&
              (!by_embedding || (by_embedding->hash() && by_embedding->hash()->dim() == dim)),
          "the history vectors do not fit the index");
  new (self) HistoryVectors{dim, rows, embeddings.data(), vectors.data(), by_embedding};
}

std::vector<int64_t> rows_of(const HistoryVectors& table, Floats embeddings) {
  require(embeddings.shape(1) == table.dim, "shapes differ");
  std::vector<int64_t> rows(embeddings.shape(0));
  for (size_t i = 0; i < rows.size(); ++i) rows[i] = table.row_of(&embeddings(i, 0));
  return rows;
}

}  // namespace

void bind_user_model(nb::module_& module) {
  module.attr("WINDOW") = UserModel::kWindow;
  nb::class_<UserModel>(module, "UserModel")
      .def("__init__", make_user_model, "decays"_a.noconvert(), "mix"_a.noconvert(),
           "gates"_a.noconvert(), "values"_a.noconvert(), "output"_a.noconvert(),
           "blends"_a.noconvert(), "weights"_a.noconvert(), nb::keep_alive<1, 2>(),
           nb::keep_alive<1, 3>(), nb::keep_alive<1, 4>(), nb::keep_alive<1, 5>(),
           nb::keep_alive<1, 6>(), nb::keep_alive<1, 7>(), nb::keep_alive<1, 8>());
  nb::class_<HistoryVectors>(module, "HistoryVectors")
      .def("__init__", make_history_vectors, "embeddings"_a.noconvert(), "vectors"_a.noconvert(),
           "by_embedding"_a.none(), nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>(),
           nb::keep_alive<1, 4>())
      .def("rows_of", rows_of, WithoutGil());
}

}  // namespace offerset
