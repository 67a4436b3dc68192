// What shards exchange: the vectors of a history's items, and candidates.
#include "bindings/arrays.h"
#include "search/shortlist.h"

namespace offerset {
namespace {

nb::bytes shortlist(const Index& index, const std::vector<uint32_t>& rows) {
  require_below(rows, index.items);
  const std::string bytes = shortlist_of(index, rows);
  return nb::bytes(bytes.data(), bytes.size());
}

// A row's embedding and its history vector, which is None without a user model.
nb::list entries_of(const Index& index, const std::vector<int64_t>& rows) {
  const size_t size = 4 * index.dim;
  for (int64_t row : rows) {
    require(row < int64_t(index.items), "a row number is out of range");
    if (row >= 0) prefetch(index.vector(row), size);
  }
  nb::list entries;
  for (int64_t row : rows) {
    if (row < 0) {
      entries.append(nb::none());
      continue;
    }
    nb::object learned = nb::none();
    if (index.user_model)
      learned = nb::bytes(index.history_vectors->of(row, index.vector(row)), size);
    entries.append(nb::make_tuple(nb::bytes(index.vector(row), size), learned));
  }
  return entries;
}

void make_union(Union* self, const std::vector<nb::bytes>& shortlists, size_t dim,
                const Model& model) {
  std::vector<std::string_view> views;
  for (const nb::bytes& list : shortlists) views.emplace_back(list.c_str(), list.size());
  new (self) Union(views, dim, model);
}

}  // namespace

void bind_shards(nb::module_& module, nb::class_<Index> index) {
  index.def("shortlist", shortlist).def("entries", entries_of);
  nb::class_<Union, Index>(module, "Union").def("__init__", make_union);
}

}  // namespace offerset
