// Reads a history of embeddings from a request's JSON, without making a Python object of each
// number.
#pragma once

#include <optional>
#include <string_view>
#include <vector>

namespace offerset {

// `text` starts with a list of lists of `dim` numbers each. Appends the numbers, which are right to
// about 16 digits, and returns the list's length in bytes. For any other text, and for numbers of
// extreme length or size, it returns nothing: a full parser then reads them, or words the error.
std::optional<size_t> read_matrix(std::string_view text, size_t dim, std::vector<double>& numbers);

}  // namespace offerset
