#include "index/codes.h"

#include <numeric>

namespace offerset {
namespace {

template <class Term>
bool scale_to_unit(size_t dim, float* unit, Term value) {
  const double squares = sum_of<8>(dim, [&](size_t i) { return value(i) * value(i); });
  if (!(squares > 1e-290 && squares < 1e290)) return false;
  // A vector that is as near to unit length as floats get stays as it is, however often it is
  // stored.
  const double inverse = std::abs(squares - 1) < 3e-7 ? 1 : 1 / std::sqrt(squares);
  for (size_t i = 0; i < dim; ++i) unit[i] = float(value(i) * inverse);
  return true;
}

}  // namespace

bool normalise(const float* vector, size_t dim, float* unit) {
  return scale_to_unit(dim, unit, [&](size_t i) { return double(vector[i]); });
}

bool normalise(const double* vector, size_t dim, float* unit) {
  if (scale_to_unit(dim, unit, [&](size_t i) { return vector[i]; })) return true;
  double top = 0;  // the squares may have left the range of a double
  for (size_t i = 0; i < dim; ++i) top = std::max(top, std::abs(vector[i]));
  return scale_to_unit(dim, unit, [&](size_t i) { return vector[i] / top; });
}

float largest_magnitude(const float* values, size_t count) {
  int32_t top = 0;  // comparing the bits as integers vectorises
  for (size_t i = 0; i < count; ++i) {
    int32_t bits;
    std::memcpy(&bits, values + i, sizeof bits);
    top = std::max(top, bits & 0x7FFFFFFF);
  }
  float magnitude;
  std::memcpy(&magnitude, &top, sizeof top);
  return magnitude;
}

float quantise(const float* __restrict vector, size_t dim, float scale, int8_t* __restrict bytes) {
  const float inverse = 1 / scale;
  for (size_t i = 0; i < dim; ++i) bytes[i] = int8_t(int32_t(vector[i] * inverse + 128.5f) - 128);
  return std::sqrt(sum_of<8>(dim, [&](size_t i) {
    const float error = vector[i] - scale * bytes[i];
    return error * error;
  }));
}

void encode(const float* vector, size_t dim, float spread, float prior, uint8_t* code) {
  const size_t stride = code_stride(dim);
  std::memset(code, 0, stride);
  const float scale = std::max(largest_magnitude(vector, dim), 1e-9f) / 127;
  const float error = quantise(vector, dim, scale, reinterpret_cast<int8_t*>(code));
  const Trailer trailer{scale, error + spread, prior};
  std::memcpy(code + stride - sizeof trailer, &trailer, sizeof trailer);
}

int32_t byte_sum(const void* bytes, size_t dim) {
  const int8_t* const first = static_cast<const int8_t*>(bytes);
  return std::accumulate(first, first + dim, int32_t{0});
}

}  // namespace offerset
