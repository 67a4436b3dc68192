#include "search/shortlist.h"

#include <numeric>

namespace offerset {

std::string shortlist_of(const Index& index, std::span<const uint32_t> rows) {
  std::string bytes;
  bytes.reserve(rows.size() * (index.codes.stride + 4 * index.dim + sizeof(double)));
  const auto append = [&](const void* data, size_t size) {
    bytes.append(static_cast<const char*>(data), size);
  };
  for (uint32_t row : rows) {
    const double price = index.price(row);
    append(index.codes.at(row), index.codes.stride);
    append(index.vector(row), 4 * index.dim);
    append(&price, sizeof price);
  }
  return bytes;
}

Union::Union(std::span<const std::string_view> shortlists, size_t dimension, const Model& given)
    : Index{} {
  const size_t stride = code_stride(dimension), size = stride + 4 * dimension + sizeof(double);
  for (std::string_view list : shortlists) {
    require(list.size() % size == 0, "a shortlist does not fit the dimension");
    items += list.size() / size;
  }
  dim = dimension, stored = end = items, model = given;
  // One spare row, so that no array is empty.
  codes_.resize((items + 1) * stride), vectors_.resize((items + 1) * dim);
  prices_.resize(items + 1), price_keys_.resize(items + 1);
  codes = {{codes_.data(), stride}, code_words(dim)};
  vectors = {vectors_.data(), dim};
  prices.data = prices_.data(), price_keys.data = price_keys_.data();

  size_t row = 0;
  bool priors_differ = false;
  for (std::string_view list : shortlists) {
    for (; !list.empty(); list.remove_prefix(size), ++row) {
      std::memcpy(&codes_[row * stride], list.data(), stride);
      std::memcpy(&vectors_[row * dim], list.data() + stride, 4 * dim);
      std::memcpy(&prices_[row], list.data() + size - sizeof(double), sizeof(double));
      price_keys_[row] = prices_[row] > 0 ? std::log2(prices_[row]) : -INFINITY;
      model.largest_prior = std::max(model.largest_prior, std::abs(prior(row)));
      priors_differ |= prior(row) != prior(0);
    }
  }
  by_prior_.resize(items);
  std::iota(by_prior_.begin(), by_prior_.end(), 0);
  if (priors_differ)
    std::stable_sort(by_prior_.begin(), by_prior_.end(),
                     [&](uint32_t a, uint32_t b) { return prior(a) > prior(b); });
  by_prior = by_prior_;
}

}  // namespace offerset
