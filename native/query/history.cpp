#include "query/history.h"

#include "query/user_model.h"

namespace offerset {

void History::apply_user_model(const Index& index, const float* history_vectors) {
  const UserModel& model = *index.user_model;
  const size_t dim = index.dim;
  std::vector<size_t> counted;
  for (size_t i = 0; i < rows.size(); ++i)
    if (weights[i] > 0) counted.push_back(i);
  if (!has_own_weights) {
    std::fill(weights.begin(), weights.end(), 0);
    counted.erase(counted.begin(), counted.end() - std::min(counted.size(), UserModel::kWindow));
  }

  std::vector<const float*> vectors;
  for (size_t i : counted) {
    vectors.push_back(history_vectors ? history_vectors + i * dim
                                      : index.history_vectors->of(rows[i], &entries[i * dim]));
    prefetch(vectors.back(), 4 * dim);
  }
  const std::vector<float> context = model.context_of(vectors);
  types = entries;
  for (size_t n = 0; n < counted.size(); ++n) {
    const size_t i = counted[n], age = counted.size() - 1 - n;
    if (!has_own_weights) weights[i] = model.weight(age);
    if (weights[i] > 0) model.write_type(vectors[n], age, context, &types[i * dim]);
  }
}

}  // namespace offerset
