// Steps of gradient descent, shared among any number of threads.
//
// A step has a fixed number of parts. Their gradients are worked out at once, and then added in a
// fixed order, so the result does not depend on the number of threads. The tables of items follow
// RowOptimiser, and the network follows Adam.
#pragma once

#include <atomic>
#include <deque>

#include "learning/loss.h"
#include "learning/row_optimiser.h"

namespace offerset {

struct Rates {
  float items, corrections, prior;
  std::vector<float> network, network_decay;  // for each parameter
};

class Descent {
 public:
  struct Part {
    std::vector<Run> runs;
    uint64_t seed;
  };

  Descent(const Problem& problem, Rates rates, size_t parts_in_step);

  const Problem& problem() const { return problem_; }
  // Sets the work: the parts of some whole steps.
  void plan(std::vector<Part> parts);
  // Each thread that is to help calls this. It returns once no task is left to start.
  void work();

 private:
  enum Update { kItems, kFirstHalf, kCorrections, kSecondHalf, kPrior, kUpdates };

  void run_task(size_t step, size_t task);
  void update_network(size_t first, size_t end, size_t number, float warmth);

  const Problem& problem_;
  Rates rates_;
  std::deque<Loss> losses_;  // one for each part of a step
  RowOptimiser items_, corrections_, prior_;
  std::vector<float> means_, squares_;
  std::vector<Part> parts_;
  size_t steps_before_ = 0;
  std::atomic<size_t> started_, finished_;  // tasks
  std::atomic<bool> failed_ = false;
};

}  // namespace offerset
