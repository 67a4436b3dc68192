#include "query/json_matrix.h"

#include <array>
#include <cstdint>
#include <cstdlib>

namespace offerset {
namespace {

constexpr int kMostDigits = 19;  // they fit 64 bits
constexpr auto kPowers = [] {
  std::array<double, 45> powers{1};
  for (size_t i = 1; i < powers.size(); ++i) powers[i] = 10 * powers[i - 1];
  return powers;
}();

struct Cursor {
  const char *at, *end;

  bool take(char wanted) { return at < end && *at == wanted && ++at; }

  void skip_space() {
    while (at < end && (*at == ' ' || *at == '\n' || *at == '\r' || *at == '\t')) ++at;
  }

  bool token(char wanted) { return take(wanted) || (skip_space(), take(wanted)); }

  // Appends them to `value`, and returns their count.
  int digits(uint64_t& value) {
    const char* const first = at;
    for (; at < end && unsigned(*at - '0') < 10; ++at) value = 10 * value + (*at - '0');
    return at - first;
  }

  bool number(double& out) {
    skip_space();
    const bool is_negative = at < end && *at == '-';
    at += is_negative;
    uint64_t mantissa = 0, exponent = 0;
    int count = 0, power = 0;
    if (!take('0') && !(count = digits(mantissa))) return false;
    if (take('.')) {
      const char* const first = at;
      while (count == 0 && take('0')) continue;
      count += digits(mantissa), power = first - at;
      if (power == 0) return false;
    }
    if (take('e') || take('E')) {
      const int sign = take('-') ? -1 : (take('+'), 1), length = digits(exponent);
      if (length == 0 || length > 3) return false;
      power += sign * int(exponent);
    }
    if (count > kMostDigits || size_t(std::abs(power)) >= kPowers.size()) return false;
    out = power < 0 ? mantissa / kPowers[-power] : mantissa * kPowers[power];
    out *= 1 - 2 * is_negative;
    return true;
  }
};

}  // namespace

std::optional<size_t> read_matrix(std::string_view text, size_t dim, std::vector<double>& numbers) {
  Cursor cursor{text.data(), text.data() + text.size()};
  if (!cursor.token('[')) return std::nullopt;
  do {
    for (size_t i = 0; i < dim; ++i)
      if (!cursor.token(i ? ',' : '[') || !cursor.number(numbers.emplace_back()))
        return std::nullopt;
    if (!cursor.token(']')) return std::nullopt;
  } while (cursor.token(','));
  if (!cursor.token(']')) return std::nullopt;
  return cursor.at - text.data();
}

}  // namespace offerset
