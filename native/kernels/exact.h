// An item's exact attraction and gain, in double precision, with one type per lane. Types come in
// groups of eight on every instruction set, so sums round alike. Included by kernels.cpp alone.
#pragma once

typedef double Doubles __attribute__((vector_size(4 * kLanes), may_alias));
typedef int64_t Longs __attribute__((vector_size(4 * kLanes), may_alias));
constexpr size_t kWidth = kLanes / 2, kParts = kTypeGroup / kWidth;

// e^x for x <= 0, to 14 digits; 0 below -700.
inline Doubles exponential(Doubles x) {
  constexpr double kRound = 6755399441055744.0;  // leaves the nearest integer in the low bits
  const Doubles kept = x > -700.0 ? x : -700.0 - Doubles{};
  const Doubles shifted = kept * 1.4426950408889634 + kRound, whole = shifted - kRound;
  const Doubles f = kept - whole * 0.693147180369123816490 - whole * 1.90821492927058770e-10;
  const Doubles f2 = f * f, f4 = f2 * f2;
  const Doubles low = (1.0 + f) + f2 * (1.0 / 2 + f * (1.0 / 6));
  const Doubles middle = (1.0 / 24 + f * (1.0 / 120)) + f2 * (1.0 / 720 + f * (1.0 / 5040));
  const Doubles high =
      (1.0 / 40320 + f * (1.0 / 362880)) + f2 * (1.0 / 3628800 + f * (1.0 / 39916800));
  const Doubles power = low + f4 * (middle + f4 * high);
  const Longs exponent = (Longs(shifted) - Longs(kRound - Doubles{})) * (int64_t{1} << 52);
  return x > -700.0 ? Doubles(Longs(power) + exponent) : Doubles{};
}

template <size_t Groups>
inline void cosines(const float* vector, const double* columns, size_t dim, size_t count,
                    double* out) {
  constexpr size_t kSums = Groups * kParts;
  Doubles even[kSums] = {}, odd[kSums] = {};  // two chains hide the latency of addition
  const auto add = [&](Doubles* sum, size_t i) {
#pragma GCC unroll 8
    for (size_t p = 0; p < kSums; ++p)
      sum[p] += double(vector[i]) * load<Doubles>(columns + i * count + p * kWidth);
  };
  for (size_t i = 0; i + 1 < dim; i += 2) add(even, i), add(odd, i + 1);
  if (dim % 2) add(even, dim - 1);
  for (size_t p = 0; p < kSums; ++p) store(out + p * kWidth, even[p] + odd[p]);
}

double shares(const float* vector, const double* columns, size_t dim, size_t count, double slope,
              double* out) {
  size_t j = 0;
  if constexpr (kParts <= 2)
    for (; j + 2 * kTypeGroup <= count; j += 2 * kTypeGroup)
      cosines<2>(vector, columns + j, dim, count, out + j);
  for (; j < count; j += kTypeGroup) cosines<1>(vector, columns + j, dim, count, out + j);

  Doubles top = load<Doubles>(out);
  for (j = kWidth; j < count; j += kWidth)
    top = load<Doubles>(out + j) > top ? load<Doubles>(out + j) : top;
  double nearest = top[0];
  for (size_t i = 1; i < kWidth; ++i) nearest = top[i] > nearest ? top[i] : nearest;
  for (j = 0; j < count; j += kWidth) {
    const Doubles cosine = load<Doubles>(out + j);
    store(out + j, cosine > 0.0 ? exponential((cosine - nearest) * slope) : Doubles{});
  }
  return nearest;
}

double gain(const double* shares, const double* weights, const double* totals, double peak,
            size_t count) {
  Doubles sum[kParts] = {};
  for (size_t j = 0; j < count; j += kTypeGroup) {
    for (size_t p = 0, at = j; p < kParts; ++p, at += kWidth) {
      const Doubles share = load<Doubles>(shares + at), total = load<Doubles>(totals + at);
      sum[p] += load<Doubles>(weights + at) * share / (total * (total + peak * share));
    }
  }
  const auto lane = [&](size_t i) { return sum[i / kWidth][i % kWidth]; };
  return ((lane(0) + lane(4)) + (lane(2) + lane(6))) + ((lane(1) + lane(5)) + (lane(3) + lane(7)));
}
