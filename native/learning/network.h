// From many histories to their types, and back. query/user_model.h has the formulas.
#pragma once

#include "learning/matrix.h"
#include "query/summaries.h"

namespace offerset {

struct NetworkShape {
  size_t dim, summaries, hidden, types;

  size_t width() const { return summaries * dim; }
  size_t size() const { return 2 * width() + (2 * width() + 2 + dim) * hidden + 2 * types; }
};

// The parameters that all items share, or their gradients, as parts of one array.
struct Network {
  Network(const NetworkShape& shape, float* all)
      : decay_logits(all),
        mix(decay_logits + shape.width()),
        layer(mix + shape.width()),
        bias(layer + shape.width() * 2 * shape.hidden),
        output(bias + 2 * shape.hidden),
        log_blends(output + shape.hidden * shape.dim),
        log_weights(log_blends + shape.types) {}

  float *decay_logits, *mix;        // [summaries][dim]
  float* layer;                     // [summaries * dim][2 * hidden]: the values, then the gates
  float* bias;                      // [2 * hidden]
  float* output;                    // [hidden][dim]
  float *log_blends, *log_weights;  // by age
};

// It keeps what `forward` works out, for `backward`.
class TypePass {
 public:
  TypePass(const NetworkShape& shape, const Network& network, const Multiply& multiply)
      : shape_(shape), network_(network), multiply_(multiply) {}

  void forward(const float* entries, Histories histories);
  // Adds to two gradients, which must start as zeros. `of_types` is overwritten.
  void backward(const float* entries, Histories histories, Buffer& of_types,
                const float* of_log_weights, const Network& of_network, float* of_entries);

  Buffer types;    // [histories * types][dim]
  Buffer weights;  // [histories][types]; 0 for the types that a short history lacks

 private:
  Summariser summariser() const { return {decays_.data(), shape_.summaries, shape_.dim}; }
  MatrixView layer() const { return {network_.layer, shape_.width(), 2 * shape_.hidden}; }
  MatrixView output() const { return {network_.output, shape_.hidden, shape_.dim}; }

  NetworkShape shape_;
  Network network_;
  const Multiply& multiply_;
  std::vector<float> decays_, blends_;
  Buffer x_, x_factors_, sums_, hidden_, context_, type_factors_;
  Buffer of_context_, of_hidden_, of_x_;
};

}  // namespace offerset
