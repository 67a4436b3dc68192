// Gradient descent on a table with a row for each item, of which a step touches only a few.
//
// It is RMSProp with one running mean square for each row. A row's mean square and its values both
// decay in every step. That is made up for when the row is next touched, so a step costs nothing
// for the other rows.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace offerset {

// Gradients of some rows. A row may occur several times.
struct RowGradients {
  std::span<const int64_t> rows;
  const float* values;  // [rows][width]
};

class RowOptimiser {
 public:
  // Gradients much smaller than `floor` give small steps. Otherwise an item that is only ever
  // drawn as a far-off negative sample would move as much as one that was taken.
  RowOptimiser(std::span<float> table, size_t width, float weight_decay, float floor)
      : table_(table),
        width_(width),
        weight_decay_(weight_decay),
        floor_(floor),
        states_(table.size() / width) {}

  void step(std::span<const RowGradients> parts, float rate);

 private:
  struct State {
    float mean_square = 0;
    int32_t last_step = 0;
    uint32_t slot = 0;  // in touched_, if last_step is this step
  };
  struct Touched {
    int64_t row;
    int32_t steps_since;
  };

  std::span<float> table_;
  size_t width_;
  float weight_decay_, floor_;
  int32_t steps_ = 0;
  std::vector<State> states_;
  std::vector<Touched> touched_;
  std::vector<float> sums_;  // [touched][width]
};

}  // namespace offerset
