// A history on its way from a request to a User.
#pragma once

#include <optional>
#include <variant>

#include "index/index.h"
#include "query/user.h"

namespace offerset {

// A history comes as a row for each entry. These marks stand for entries that have no row here.
constexpr int64_t kUnknown = -1;    // an id that is not in the catalog
constexpr int64_t kEmbedding = -2;  // the next of the given embeddings
constexpr int64_t kElsewhere = -3;  // the same, but it is the vector of an item in some shard

// A history as the caller gives it.
struct GivenHistory {
  std::optional<std::vector<int64_t>> rows;  // without any, every entry is an embedding
  // Those of the entries that are marked kEmbedding or kElsewhere, end to end.
  std::variant<std::span<const float>, std::span<const double>> embeddings;
  std::optional<std::vector<double>> weights;
  // A unit vector for each entry. They take the place of the index's user model.
  std::optional<std::span<const float>> types;
};

struct History {
  std::vector<int64_t> rows;
  std::vector<float> entries;   // a unit vector for each, or zeros for an unknown id
  std::vector<double> weights;  // 0 for an unknown id
  bool has_own_weights;         // they came with the request
  std::vector<float> types;     // one for each entry; empty if the entries are the types

  // Looks the rows up, and scales the embeddings to unit length. Throws InvalidEmbedding.
  History(const Index& index, GivenHistory given);

  // Applies the user model if need be, and moves the vectors into a User. The rows stay.
  // Unless `include_history`, the user refuses items that equal one of their embeddings.
  // With `finds_rows`, such embeddings also get their items' rows.
  User to_user(const Index& index, bool include_history, bool finds_rows);

  // Sets the types, and the weights unless it has its own. An entry of weight 0 plays no part.
  // `history_vectors` has one for each entry, or is null for those of the index.
  void apply_user_model(const Index& index, const float* history_vectors);

  // Gives each embedding that has a weight, and equals an item, that item's row.
  void recognise(const Index& index);
  // The same among the rows that are in no hash table, which it reads one by one.
  void recognise_unhashed(const Index& index);
};

}  // namespace offerset
