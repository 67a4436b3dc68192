// String tables, attribute values, FALCONN's hash and its cells.
#include "bindings/arrays.h"
#include "index/cell.h"
#include "index/filter.h"
#include "index/string_table.h"

namespace offerset {
namespace {

nb::object text_at(const StringTable& table, size_t row) {
  const std::string_view bytes = table.at(row);
  nb::object text = nb::steal(PyUnicode_FromStringAndSize(bytes.data(), bytes.size()));
  if (text.is_valid()) return text;
  if (!PyErr_ExceptionMatches(PyExc_UnicodeDecodeError)) throw nb::python_error();
  PyErr_Clear();
  throw DamagedIndex("a string is not UTF-8");
}

nb::list texts_of(const StringTable& table, const std::vector<uint32_t>& rows) {
  table.prefetch(rows);
  nb::list texts;
  for (uint32_t row : rows) texts.append(text_at(table, row));
  return texts;
}

// Turns the codes of a column's stored rows into Python's values.
class ValueReader {
 public:
  // `values` is a StringTable, or else a sequence.
  ValueReader(const Column& column, nb::object values) : column_(column), values_(values) {
    nb::try_cast(values, texts_);
  }

  nb::list take(const std::vector<uint32_t>& rows) const {
    require_below(rows, column_.stored);
    if (texts_) {
      std::vector<uint32_t> needed;
      for (uint32_t row : rows)
        column_.each_code(row, [&](uint32_t code) { needed.push_back(code - 1); });
      texts_->prefetch(needed);
    }
    nb::list found;
    for (uint32_t row : rows) {
      nb::object value = column_.is_list() ? nb::object(nb::list()) : nb::none();
      column_.each_code(row, [&](uint32_t code) {
        if (code == 0) {
          value = nb::none();
        } else if (nb::isinstance<nb::list>(value)) {
          nb::borrow<nb::list>(value).append(value_of(code));
        } else {
          value = value_of(code);
        }
      });
      found.append(value);
    }
    return found;
  }

 private:
  nb::object value_of(uint32_t code) const {
    return texts_ ? text_at(*texts_, code - 1) : nb::object(values_[size_t{code} - 1]);
  }

  const Column& column_;
  nb::object values_;
  const StringTable* texts_ = nullptr;
};

void bind_strings(nb::module_& module) {
  nb::class_<StringTable>(module, "StringTable")
      .def(
          "__init__",
          [](StringTable* self, Vector<const uint64_t> starts, Vector<const uint8_t> bytes,
             Vector<const uint32_t> slots) {
            new (self) StringTable(span_of(starts), span_of(bytes), span_of(slots));
          },
          "starts"_a.noconvert(), "bytes"_a.noconvert(), "slots"_a.noconvert(),
          nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>(), nb::keep_alive<1, 4>())
      .def("__len__", &StringTable::size)
      .def("find", [](const StringTable& self,
                      const std::vector<std::string_view>& texts) { return self.find(texts); })
      .def("texts", texts_of)
      .def("after", &StringTable::after, WithoutGil())
      .def(
          "fill",
          [](const StringTable& self, Vector<uint32_t> slots) {
            require(slots.size() > self.size(), "a string table needs more slots than strings");
            return self.fill(span_of(slots));
          },
          "slots"_a.noconvert(), WithoutGil());
}

void hash_rows(const FalconnHash& self, Matrix<const float> vectors, Matrix<uint32_t> out) {
  require(vectors.shape(1) == self.dim() && out.shape(0) == vectors.shape(0) &&
              out.shape(1) == self.tables(),
          "shapes differ");
  Scratch scratch;
  for (size_t i = 0; i < vectors.shape(0); ++i)
    self.hash(vectors.data() + i * self.dim(), self.tables(), out.data() + i * self.tables(),
              scratch);
}

std::vector<std::pair<uint32_t, uint32_t>> probes_of(const FalconnHash& self,
                                                     Vector<const float> vector, size_t probes) {
  require(vector.size() == self.dim(), "shapes differ");
  std::vector<std::pair<uint32_t, uint32_t>> found;
  for (Probe probe : self.probe(vector.data(), probes))
    found.emplace_back(probe.table, probe.bucket);
  return found;
}

// The bytes of each vector's NearBuckets, end to end, and where each vector's end.
std::pair<nb::bytes, std::vector<size_t>> near_buckets(const FalconnHash& self,
                                                       Matrix<const float> vectors, float reach) {
  require(vectors.shape(1) == self.dim(), "shapes differ");
  Scratch scratch;
  std::vector<NearBucket> found;
  std::vector<size_t> ends;
  for (size_t i = 0; i < vectors.shape(0); ++i) {
    self.near(vectors.data() + i * self.dim(), self.tables(), reach, scratch, found);
    ends.push_back(found.size());
  }
  return {nb::bytes(found.data(), found.size() * sizeof(NearBucket)), ends};
}

}  // namespace

void bind_tables(nb::module_& module) {
  bind_strings(module);
  nb::class_<ValueReader>(module, "ValueReader")
      .def(nb::init<const Column&, nb::object>(), nb::keep_alive<1, 2>())
      .def("take", &ValueReader::take);
  nb::class_<FalconnHash>(module, "FalconnHash")
      .def_static("draw_signs", FalconnHash::draw_signs)
      .def_static("draw_planes", FalconnHash::draw_planes)
      .def_static(
          "cross_polytope",
          [](Vector<const float> centre, size_t bits, size_t tables, Vector<const int8_t> signs) {
            return FalconnHash::cross_polytope(span_of(centre), bits, tables, span_of(signs));
          })
      .def_static(
          "hyperplane",
          [](Vector<const float> centre, size_t bits, size_t tables, Vector<const float> planes) {
            return FalconnHash::hyperplane(span_of(centre), bits, tables, span_of(planes));
          })
      .def("hash", hash_rows, "vectors"_a, "out"_a.noconvert(), WithoutGil())
      .def("near", near_buckets)
      .def("probe", probes_of);
  nb::class_<Cell>(module, "Cell")
      .def(
          "__init__",
          [](Cell* self, const FalconnHash* hash, Vector<const uint32_t> starts,
             Vector<const uint32_t> entries,
             size_t rows) { new (self) Cell(hash, span_of(starts), span_of(entries), rows); },
          "hash"_a.none(), "starts"_a.noconvert(), "entries"_a.noconvert(), "rows"_a,
          nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>(), nb::keep_alive<1, 4>())
      .def_prop_ro("row_mask", &Cell::row_mask);
}

}  // namespace offerset
