#include "query/figures.h"

namespace offerset {

Figures figures_of(const Index& index, const User& user, std::span<const uint32_t> rows,
                   bool gains_in_revenue, const Attract& attract) {
  const Mixture& types = user.whole();
  const size_t width = types.padded_size(), count = rows.size();
  std::vector<double> totals(width, 1), price_sums(width), shares(count * width), prices(count);
  std::vector<Attraction> attractions(count);
  Figures figures{std::vector<double>(count), std::vector<double>(count),
                  std::vector<std::optional<uint32_t>>(count)};
  for (size_t i = 0; i < count; ++i) prices[i] = index.price(rows[i]);

  double top = -INFINITY;
  for (size_t i = 0; i < count; ++i) {
    double* const share = &shares[i * width];
    attractions[i] = attract(rows[i], share);
    top = std::max(top, attractions[i].log_peak);
    const double peak = attractions[i].peak;
    if (gains_in_revenue) {
      for (size_t u = 0; u < types.size(); ++u) {
        const double a = peak * share[u];
        figures.gains[i] +=
            types.weights()[u] * a * (prices[i] - price_sums[u] / totals[u]) / (totals[u] + a);
        price_sums[u] += a * prices[i];
      }
    } else {
      figures.gains[i] =
          peak * kernels().gain(share, types.weights().data(), totals.data(), peak, width);
    }
    for (size_t u = 0; u < width; ++u) totals[u] += peak * share[u];
  }

  for (size_t u = 0; u < types.size(); ++u) totals[u] = types.weights()[u] / totals[u];
  double relative = 0;
  for (size_t i = 0; i < count; ++i) {
    double most = 0, sum = 0;
    uint32_t type = 0;
    for (size_t u = 0; u < types.size(); ++u) {
      const double part = shares[i * width + u] * totals[u];
      sum += part;
      type = part > most ? u : type;
      most = std::max(most, part);
    }
    figures.conversion += figures.probabilities[i] = attractions[i].peak * sum;
    figures.revenue += figures.probabilities[i] * prices[i];
    if (!(sum > 0)) continue;
    figures.because[i] = types.entries()[type];
    relative += std::exp(attractions[i].log_peak - top) * sum;
  }
  figures.conversion = std::min(figures.conversion, 1.0);
  figures.log_conversion = top + std::log(relative);
  return figures;
}

}  // namespace offerset
