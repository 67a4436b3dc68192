// Attribute columns, and conditions on them.
#pragma once

#include <cstdint>
#include <span>
#include <variant>
#include <vector>

namespace offerset {

// Values are stored as codes: 1 + their place among the column's distinct values, which for numbers
// are in ascending order, and 0 for none. Row r holds codes[r], or in a column of lists
// codes[starts[r] : starts[r + 1]]. The rows that hold code c are
// postings[posting_starts[c] : posting_starts[c + 1]].
struct Column {
  std::variant<std::span<const uint8_t>, std::span<const uint16_t>, std::span<const uint32_t>>
      codes;
  std::span<const uint64_t> starts;
  std::span<const uint32_t> posting_starts, postings;

  bool is_list() const { return !starts.empty(); }
  size_t rows() const;
  void prefetch(uint32_t first, size_t count) const;

  // Calls visit(code) for each code of a row.
  template <class Visit>
  void each_code(uint32_t row, Visit visit) const {
    std::visit(
        [&](auto all) {
          const size_t end = is_list() ? std::min<size_t>(starts[row + 1], all.size()) : row + 1;
          for (size_t at = is_list() ? starts[row] : row; at < end; ++at) visit(uint32_t{all[at]});
        },
        codes);
  }
};

class Filter {
 public:
  using Range = std::pair<uint32_t, uint32_t>;  // of codes, without the second

  // Rows that hold a code in one of the ranges or, if `negated`, that hold none.
  static Filter holding(const Column& column, std::vector<Range> ranges, bool negated);
  static Filter all_of(std::vector<Filter> parts) { return {Kind::kAll, std::move(parts)}; }
  static Filter any_of(std::vector<Filter> parts) { return {Kind::kAny, std::move(parts)}; }

  // Removes the rows that do not pass.
  void narrow(std::vector<uint32_t>& rows) const;
  void prefetch(uint32_t first, size_t count) const;

  // Out of `rows` rows, at most so many pass.
  size_t bound(size_t rows) const;
  // Appends spans that between them hold every row that passes, bound() entries in all. False, with
  // nothing appended that matters, if the postings cannot tell and every row must be tried.
  bool postings(size_t rows, std::vector<std::span<const uint32_t>>& out) const;

  bool fits(size_t rows) const;

 private:
  enum class Kind { kHolding, kAll, kAny };
  Filter(Kind kind, std::vector<Filter> parts) : kind_(kind), parts_(std::move(parts)) {}

  bool in_ranges(uint32_t code) const;
  std::span<const uint32_t> postings_of(Range range) const;
  void test(std::span<const uint32_t> rows, uint8_t* passes) const;

  Kind kind_;
  std::vector<Filter> parts_;
  const Column* column_ = nullptr;
  std::vector<Range> ranges_;  // sorted, and apart
  bool negated_ = false;       // only for lists; other columns get the opposite ranges
};

}  // namespace offerset
