// The trainer's matrices, and the small loops on their rows. Products are left to NumPy's BLAS.
#pragma once

#include <functional>

#include "index/codes.h"

namespace offerset {

struct MatrixView {
  const float* data;
  size_t rows, columns;
  bool is_transposed = false;  // then `data` is [columns][rows]

  MatrixView transposed() const { return {data, columns, rows, !is_transposed}; }
};

// Writes a · b.
using Multiply = std::function<void(MatrixView a, MatrixView b, float* out)>;

// It keeps its memory when it is given another shape.
class Buffer {
 public:
  // Leaves the values unspecified.
  float* shape(size_t rows, size_t columns) {
    rows_ = rows, columns_ = columns;
    if (values_.size() < rows * columns) values_.resize(rows * columns);
    return data();
  }
  void zeros(size_t rows, size_t columns) { std::fill_n(shape(rows, columns), rows * columns, 0); }
  float* data() { return values_.data(); }
  const float* data() const { return values_.data(); }
  float* operator[](size_t row) { return data() + row * columns_; }
  MatrixView view() const { return {data(), rows_, columns_}; }

 private:
  std::vector<float> values_;
  size_t rows_ = 0, columns_ = 0;
};

// Scales a vector to unit length, and returns the factor.
inline float make_unit(float* vector, size_t dim) {
  const float factor = 1 / (std::sqrt(dot(vector, vector, dim)) + 1e-6f);
  for (size_t i = 0; i < dim; ++i) vector[i] *= factor;
  return factor;
}

// Turns the gradient of such a unit vector into that of the vector that it was made from.
inline void back_through_unit(float* __restrict gradient, const float* unit, float factor,
                              size_t dim) {
  const float along = dot(gradient, unit, dim);
  for (size_t i = 0; i < dim; ++i) gradient[i] = factor * (gradient[i] - along * unit[i]);
}

}  // namespace offerset
