// The trainer. It changes NumPy's arrays in place, and has NumPy multiply its matrices.
#include <nanobind/stl/tuple.h>

#include "bindings/arrays.h"
#include "learning/descent.h"
#include "learning/ordering.h"
#include "learning/text_coder.h"

namespace offerset {
namespace {

using Runs = nb::ndarray<const int64_t, nb::shape<-1, 4>, nb::c_contig, nb::device::cpu>;

nb::object as_array(MatrixView view, nb::rv_policy policy = nb::rv_policy::reference) {
  const int64_t down = view.is_transposed ? 1 : view.columns;
  const int64_t across = view.is_transposed ? view.rows : 1;
  float* const data = const_cast<float*>(view.data);
  return nb::ndarray<nb::numpy, float>(data, {view.rows, view.columns}, {}, {down, across})
      .cast(policy);
}

Multiply by_numpy() {
  const nb::object matmul = nb::module_::import_("numpy").attr("matmul");
  return [matmul](MatrixView a, MatrixView b, float* out) {
    if (a.rows * a.columns * b.columns == 0) return void(std::fill_n(out, a.rows * b.columns, 0));
    nb::gil_scoped_acquire acquire;
    matmul(as_array(a), as_array(b), as_array({out, a.rows, b.columns}));
  };
}

void make_problem(Problem* self, Matrix<float> items, Matrix<float> corrections,
                  Vector<float> prior, Vector<float> network, Vector<const int32_t> taken,
                  Vector<const float> worth, Vector<const int64_t> negative_order,
                  Vector<const double> negatives_reached, Matrix<const float> dropout,
                  size_t summaries, size_t hidden, size_t types, float sigma, size_t horizon) {
  const size_t count = items.shape(0), dim = items.shape(1);
  const NetworkShape shape{dim, summaries, hidden, types};
  require(items.size() > 0 && corrections.size() == items.size() && prior.size() == count &&
              network.size() == shape.size() && negative_order.size() == count &&
              negatives_reached.size() == count && dropout.shape(0) > 0 && dropout.shape(1) == dim,
          "shapes differ");
  require(worth.size() == 0 || worth.size() == taken.size(), "shapes differ");
  require(summaries > 0 && types > 0 && horizon > 0 && sigma >= 0.02f, "a setting is too small");
  require_below(span_of(taken), count), require_below(span_of(negative_order), count);
  const size_t draws = std::lround(negatives_reached(count - 1));
  new (self) Problem{shape,
                     span_of(items),
                     span_of(corrections),
                     span_of(prior),
                     span_of(network),
                     span_of(taken),
                     span_of(worth),
                     {span_of(negative_order), span_of(negatives_reached), draws},
                     {dropout.data(), dropout.shape(0), dim},
                     sigma,
                     horizon,
                     by_numpy()};
}

template <class T>
nb::ndarray<nb::numpy, T> owned_array(std::vector<T> values) {
  auto* const kept = new std::vector<T>(std::move(values));
  const nb::capsule owner(kept,
                          [](void* own) noexcept { delete static_cast<std::vector<T>*>(own); });
  return nb::ndarray<nb::numpy, T>(kept->data(), {kept->size()}, owner);
}

auto order_events(Vector<const int32_t> users, Vector<const int32_t> items,
                  Vector<const double> times, Vector<const float> weights,
                  Vector<const uint32_t> order, size_t user_count, size_t item_count) {
  const size_t count = users.size();
  require(items.size() == count && order.size() == count &&
              (times.size() == 0 || times.size() == count) &&
              (weights.size() == 0 || weights.size() == count),
          "shapes differ");
  require_below(span_of(users), user_count), require_below(span_of(items), item_count);
  require_below(span_of(order), count);
  OrderedEvents found = in_order({span_of(users), span_of(items), span_of(times), span_of(weights)},
                                 span_of(order), user_count, item_count);
  return std::tuple(owned_array(std::move(found.starts)), owned_array(std::move(found.items)),
                    owned_array(std::move(found.weights)));
}

std::vector<Run> runs_of(const Problem& problem, const Runs& given) {
  std::vector<Run> runs;
  for (size_t r = 0; r < given.shape(0); ++r) {
    const Run run{given(r, 0), given(r, 1), given(r, 2), given(r, 3)};
    require(0 <= run.user_start && run.user_start < run.first && run.first < run.end &&
                run.end <= run.user_end && size_t(run.user_end) <= problem.taken.size(),
            "a run is out of range");
    runs.push_back(run);
  }
  return runs;
}

auto gradient(const Problem& problem, Runs runs, uint64_t seed) {
  Loss loss(problem);
  const double value = loss.evaluate(runs_of(problem, runs), seed);
  const auto copy = [](const Buffer& buffer) {
    return as_array(buffer.view(), nb::rv_policy::copy);
  };
  return std::tuple(value, copy(loss.of_network), loss.examples.entries, copy(loss.of_entries),
                    loss.examples.choices, copy(loss.of_choices), copy(loss.of_priors));
}

void make_descent(Descent* self, const Problem& problem, float items, float corrections,
                  float prior, Vector<const float> network, Vector<const float> decay,
                  size_t parts_in_step) {
  require(network.size() == problem.network.size() && decay.size() == network.size() &&
              parts_in_step > 0,
          "shapes differ");
  const auto copy = [](auto array) {
    return std::vector(array.data(), array.data() + array.size());
  };
  new (self)
      Descent(problem, {items, corrections, prior, copy(network), copy(decay)}, parts_in_step);
}

void plan(Descent& descent, std::vector<std::pair<Runs, uint64_t>> given) {
  std::vector<Descent::Part> parts;
  for (const auto& [runs, seed] : given) parts.push_back({runs_of(descent.problem(), runs), seed});
  descent.plan(std::move(parts));
}

void encode_texts(TextCoder& self, Vector<const uint8_t> data, Vector<const int64_t> ends,
                  Vector<const bool> given, Vector<int32_t> codes) {
  require(ends.size() == given.size() + 1 && codes.size() == given.size(), "shapes differ");
  self.encode({reinterpret_cast<const char*>(data.data()), data.size()}, span_of(ends),
              span_of(given), codes.data());
}

nb::tuple coded_texts(const TextCoder& self) {
  return nb::make_tuple(nb::bytes(self.ends().data(), 8 * self.ends().size()),
                        nb::bytes(self.data().data(), self.data().size()));
}

}  // namespace

void bind_learning(nb::module_& module) {
  nb::class_<TextCoder>(module, "TextCoder")
      .def(nb::init<>())
      .def("encode", encode_texts, "data"_a, "ends"_a, "given"_a, "codes"_a.noconvert(),
           WithoutGil())
      .def("texts", coded_texts);
  module.def("order_events", order_events);
  module.attr("CORRECTION_SHARE") = Problem::kCorrectionShare;
  nb::class_<Problem>(module, "Problem")
      .def("__init__", make_problem, "items"_a.noconvert(), "corrections"_a.noconvert(),
           "prior"_a.noconvert(), "network"_a.noconvert(), "taken"_a.noconvert(),
           "worth"_a.noconvert(), "negative_order"_a.noconvert(), "negatives_reached"_a.noconvert(),
           "dropout"_a.noconvert(), "summaries"_a, "hidden"_a, "types"_a, "sigma"_a, "horizon"_a,
           nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>(), nb::keep_alive<1, 4>(),
           nb::keep_alive<1, 5>(), nb::keep_alive<1, 6>(), nb::keep_alive<1, 7>(),
           nb::keep_alive<1, 8>(), nb::keep_alive<1, 9>(), nb::keep_alive<1, 10>())
      .def("gradient", gradient);
  nb::class_<Descent>(module, "Descent")
      .def("__init__", make_descent, nb::keep_alive<1, 2>())
      .def("plan", plan)
      .def("work", &Descent::work, WithoutGil());
}

}  // namespace offerset
