#include "learning/descent.h"

#include <chrono>
#include <thread>

namespace offerset {
namespace {

constexpr float kWeightDecay = 0.05f, kFloor = 0.1f;
constexpr float kWarmUp = 20;  // steps

}  // namespace

Descent::Descent(const Problem& problem, Rates rates, size_t parts_in_step)
    : problem_(problem),
      rates_(std::move(rates)),
      items_(problem.items, problem.shape.dim, kWeightDecay, kFloor),
      corrections_(problem.corrections, problem.shape.dim, kWeightDecay, kFloor),
      prior_(problem.prior, 1, 0, kFloor / 10),
      means_(problem.network.size()),
      squares_(problem.network.size()) {
  while (losses_.size() < parts_in_step) losses_.emplace_back(problem);
}

void Descent::plan(std::vector<Part> parts) {
  require(parts.size() % losses_.size() == 0, "the parts do not make whole steps");
  steps_before_ += parts_.size() / losses_.size();
  parts_ = std::move(parts);
  started_ = finished_ = 0;
}

void Descent::work() {
  const size_t parts = losses_.size(), tasks = parts + kUpdates;
  for (size_t ticket; (ticket = started_++) < parts_.size() / parts * tasks;) {
    // A gradient waits for the step before, and an update for its step's gradients. A wait is
    // mostly shorter than it would take to wake up, so it starts by yielding.
    const size_t step = ticket / tasks, task = ticket % tasks;
    for (size_t tries = 0; finished_ < step * tasks + (task < parts ? 0 : parts); ++tries) {
      if (failed_) return;
      tries < 20'000 ? std::this_thread::yield()
                     : std::this_thread::sleep_for(std::chrono::microseconds(200));
    }
    try {
      run_task(step, task);
    } catch (...) {
      failed_ = true;
      throw;
    }
    ++finished_;
  }
}

void Descent::run_task(size_t step, size_t task) {
  if (task < losses_.size()) {
    const Part& part = parts_[step * losses_.size() + task];
    losses_[task].evaluate(part.runs, part.seed);
    return;
  }
  const size_t number = steps_before_ + step + 1, size = means_.size();
  const float warmth = std::min(1.0f, number / kWarmUp);
  std::vector<RowGradients> rows;
  for (const Loss& loss : losses_) rows.push_back({loss.examples.entries, loss.of_entries.data()});
  switch (task - losses_.size()) {
    case kItems:
      for (const Loss& loss : losses_)
        rows.push_back({loss.examples.choices, loss.of_choices.data()});
      if (rates_.items > 0) items_.step(rows, warmth * rates_.items);
      break;
    case kCorrections:
      corrections_.step(rows, warmth * rates_.corrections);
      break;
    case kPrior:
      rows.clear();
      for (const Loss& loss : losses_)
        rows.push_back({loss.examples.choices, loss.of_priors.data()});
      prior_.step(rows, warmth * rates_.prior);
      break;
    case kFirstHalf:
      update_network(0, size / 2, number, warmth);
      break;
    case kSecondHalf:
      update_network(size / 2, size, number, warmth);
  }
}

void Descent::update_network(size_t first, size_t end, size_t number, float warmth) {
  float* __restrict const gradient = losses_[0].of_network.data();
  for (size_t part = 1; part < losses_.size(); ++part)
    add_scaled(gradient + first, 1, losses_[part].of_network.data() + first, end - first);
  const float unbiased = std::sqrt(1 - std::pow(0.99, number)) / (1 - std::pow(0.9, number));
  float* __restrict const values = problem_.network.data();
  float* __restrict const means = means_.data();
  float* __restrict const squares = squares_.data();
  const float *const rates = rates_.network.data(), *const decays = rates_.network_decay.data();
  for (size_t i = first; i < end; ++i) {
    // 1e-20 keeps subnormal numbers away, which are very slow.
    means[i] += 0.1f * (gradient[i] + 1e-20f - means[i]);
    squares[i] += 0.01f * (gradient[i] * gradient[i] + 1e-20f - squares[i]);
    const float direction = unbiased * means[i] / (std::sqrt(squares[i]) + 1e-6f);
    values[i] -= warmth * (rates[i] * direction + decays[i] * values[i]);
  }
}

}  // namespace offerset
