#include "learning/network.h"

namespace offerset {
namespace {

// The entry of this age, or the oldest if the history is too short.
size_t entry_of(Histories histories, size_t h, size_t age) {
  return std::max(histories.first[h], histories.end[h] - 1 - int64_t(age));
}

}  // namespace

void TypePass::forward(const float* entries, Histories histories) {
  const auto [dim, summaries, hidden, count] = shape_;
  const size_t users = histories.size(), width = shape_.width();
  decays_.resize(width), blends_.resize(count);
  for (size_t i = 0; i < width; ++i) decays_[i] = 1 / (1 + std::exp(-network_.decay_logits[i]));
  for (size_t age = 0; age < count; ++age) blends_[age] = std::exp(network_.log_blends[age]);

  summariser().summarise(entries, histories, x_.shape(users, width));
  float* const x_factors = x_factors_.shape(users, summaries);
  for (size_t s = 0; s < users * summaries; ++s) x_factors[s] = make_unit(x_.data() + s * dim, dim);

  multiply_(x_.view(), layer(), sums_.shape(users, 2 * hidden));
  hidden_.shape(users, hidden);
  for (size_t h = 0; h < users; ++h) {
    float *const values = sums_[h], *const gates = values + hidden, *const out = hidden_[h];
    add_scaled(values, 1, network_.bias, 2 * hidden);
    for (size_t i = 0; i < hidden; ++i) gates[i] = gates[i] > 0 ? gates[i] : 0;
    for (size_t i = 0; i < hidden; ++i) out[i] = values[i] * gates[i];
  }
  multiply_(hidden_.view(), output(), context_.shape(users, dim));

  types.shape(users * count, dim), type_factors_.shape(users, count), weights.shape(users, count);
  for (size_t h = 0; h < users; ++h) {
    float* const context = context_[h];
    const float* const x = x_[h];
    for (size_t at = 0; at < width; at += dim)
      for (size_t i = 0; i < dim; ++i) context[i] += network_.mix[at + i] * x[at + i];
    for (size_t age = 0; age < count; ++age) {
      float* const type = types[h * count + age];
      std::copy_n(entries + entry_of(histories, h, age) * dim, dim, type);
      add_scaled(type, blends_[age], context, dim);
      type_factors_[h][age] = make_unit(type, dim);
      const bool exists = int64_t(age) < histories.end[h] - histories.first[h];
      weights[h][age] = exists ? std::exp(network_.log_weights[age]) : 0;
    }
  }
}

void TypePass::backward(const float* entries, Histories histories, Buffer& of_types,
                        const float* of_log_weights, const Network& of_network, float* of_entries) {
  const auto [dim, summaries, hidden, count] = shape_;
  const size_t users = histories.size(), width = shape_.width();
  of_context_.zeros(users, dim);
  for (size_t h = 0; h < users; ++h) {
    add_scaled(of_network.log_weights, 1, of_log_weights + h * count, count);
    for (size_t age = 0; age < count && weights[h][age] > 0; ++age) {
      float* const of_sum = of_types[h * count + age];
      back_through_unit(of_sum, types[h * count + age], type_factors_[h][age], dim);
      add_scaled(of_entries + entry_of(histories, h, age) * dim, 1, of_sum, dim);
      add_scaled(of_context_[h], blends_[age], of_sum, dim);
      of_network.log_blends[age] += blends_[age] * dot(of_sum, context_[h], dim);
    }
  }

  multiply_(hidden_.view().transposed(), of_context_.view(), of_network.output);
  multiply_(of_context_.view(), output().transposed(), of_hidden_.shape(users, hidden));
  for (size_t h = 0; h < users; ++h) {  // the sums turn into their gradients
    float* __restrict const values = sums_[h];
    float* __restrict const gates = values + hidden;
    const float* const of_hidden = of_hidden_[h];
    for (size_t i = 0; i < hidden; ++i) {
      const float value = values[i], gate = gates[i];
      values[i] = of_hidden[i] * gate;
      gates[i] = of_hidden[i] * (gate != 0 ? value : 0);
    }
    add_scaled(of_network.bias, 1, sums_[h], 2 * hidden);
  }
  multiply_(x_.view().transposed(), sums_.view(), of_network.layer);
  multiply_(sums_.view(), layer().transposed(), of_x_.shape(users, width));

  for (size_t h = 0; h < users; ++h) {
    const float *const of_context = of_context_[h], *const x = x_[h];
    float* const of_x = of_x_[h];
    for (size_t s = 0, at = 0; s < summaries; ++s, at += dim) {
      for (size_t i = 0; i < dim; ++i) of_x[at + i] += of_context[i] * network_.mix[at + i];
      for (size_t i = 0; i < dim; ++i) of_network.mix[at + i] += of_context[i] * x[at + i];
      back_through_unit(of_x + at, x + at, x_factors_[h][s], dim);
    }
  }
  summariser().add_gradients(entries, histories, of_x_.data(), of_entries, of_network.decay_logits);
  for (size_t i = 0; i < width; ++i) of_network.decay_logits[i] *= decays_[i] * (1 - decays_[i]);
}

}  // namespace offerset
