#include "index/clustering.h"

#include <vector>

#include "kernels/dispatch.h"

namespace offerset {

void assign(const Codes& points, std::span<const uint32_t> rows, const Codes& centres,
            size_t centre_count, float prior_penalty, uint32_t* labels) {
  if (rows.empty()) return;
  std::vector<int32_t> sums(centre_count);
  for (size_t c = 0; c < centre_count; ++c)
    sums[c] = byte_sum(centres.data + c * centres.stride, 4 * centres.words);
  std::vector<uint32_t> padded(rows.begin(), rows.end());
  padded.resize(round_up(rows.size(), kTile), rows.back());
  std::vector<uint32_t> found(padded.size());
  Scratch scratch;
  kernels().nearest(points, padded.data(), padded.size() / kTile, centres, sums.data(),
                    centre_count, prior_penalty, found.data(),
                    scratch.reserve(kTile * points.stride));
  std::copy_n(found.begin(), rows.size(), labels);
}

void recentre(const Codes& points, size_t dim, std::span<const uint32_t> rows,
              const uint32_t* labels, uint8_t* centres, size_t centre_count) {
  std::vector<float> sums(centre_count * dim), unit(dim);
  std::vector<double> priors(centre_count), counts(centre_count);
  for (size_t i = 0; i < rows.size(); ++i) {
    if (i + 8 < rows.size()) prefetch(points.data + rows[i + 8] * points.stride, points.stride);
    const Trailer trailer = trailer_of(points, rows[i]);
    const auto* __restrict bytes =
        reinterpret_cast<const int8_t*>(points.data + rows[i] * points.stride);
    float* __restrict sum = &sums[labels[i] * dim];
    for (size_t j = 0; j < dim; ++j) sum[j] += trailer.scale * bytes[j];
    priors[labels[i]] += trailer.prior;
    ++counts[labels[i]];
  }
  for (size_t c = 0; c < centre_count; ++c)
    if (normalise(&sums[c * dim], dim, unit.data()))
      encode(unit.data(), dim, 0, float(priors[c] / counts[c]), centres + c * points.stride);
}

}  // namespace offerset
