// A priority queue of items or tree nodes, by an upper bound on what each would add to an offer.
//
// An item adds Σ w a / (D (D + a)) to an offer whose totals are D(u) = 1 + Σ a(v, u). Its key is
// log2 of the bound Σ w a / D², worked out from its int8 code. Rows are scored 16 at a time, and
// such a "tile" is one entry of the heap, under its best key. That keeps the heap short. When the
// offer changes, so do the totals and every key. The queue then only notes how far keys can have
// risen, and scores a tile again if it reaches the top.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "kernels/dispatch.h"
#include "query/quantized_user.h"

namespace offerset {

class TileQueue {
 public:
  // Keys allow for `slack_share` of each code's slack and `error_share` of the user's own rounding
  // error. With both at 1, an item's key is a proven bound.
  // `boosts`, if not null, holds a term to add to each row's key.
  void reset(const Codes& codes, const SplitArray<float>* boosts, const Model& model,
             const QuantizedUser& user, float slack_share, float error_share);

  // `floor` is a hint: the lowest key likely to be asked for.
  void add(std::span<const uint32_t> rows, float floor);
  // The same for rows first, first + 1, ... without storing their numbers. `first` is a multiple of
  // kTile, and a row is left out if its bit in `skip`, which starts at `first`, is set.
  void add_range(size_t first, size_t count, const uint16_t* skip, float floor);

  // Keys from now on are for these totals, or too high for them by at most `tolerance`.
  // Returns how far, in log2, the change can have moved one key against another.
  float set_totals(std::span<const double> totals, float tolerance);

  // Takes the best row, if its key is at least `floor`.
  std::optional<uint32_t> take(float floor);

  float last_key() const { return last_key_; }  // that of the row taken last

  size_t scored() const { return scored_; }

 private:
  static constexpr uint32_t kNone = UINT32_MAX;
  struct Tile {
    uint32_t first;  // a position in rows_ if listed, or else a row
    uint32_t slot;   // where keys_ holds its keys, or kNone
    uint32_t epoch;  // of the totals that those keys are for
    uint16_t gone;   // a bit for each lane that was taken or never held a row
    bool listed;     // its rows are listed in rows_, and not consecutive
  };
  struct Entry {
    float key;  // less drift_ at the time, so that old and new entries compare
    uint32_t tile;
    bool operator<(const Entry& other) const { return key < other.key; }
  };

  void weigh();
  void score(const uint32_t* rows, size_t tiles, float floor, float* keys, float* maxima);
  void enqueue(const uint32_t* rows, size_t first, size_t count, const uint16_t* skip, float floor);
  void push(float key, size_t tile);
  float* keys_of(Tile& tile);
  uint32_t row_of(const Tile& tile, size_t lane) const;
  void refresh(Tile& tile);

  Codes codes_;
  KeyQuery query_;
  const QuantizedUser* user_;
  std::vector<double> asked_, totals_;  // the caller's totals, and those that tiles are scored with
  std::vector<float> log_weights_;
  float drift_;  // the most that keys can have risen through all changes of totals_
  float bias_;   // the most that a key under the caller's totals exceeds one under totals_
  float last_key_;
  uint32_t epoch_, slots_;
  size_t scored_;
  std::vector<uint32_t> rows_, range_;
  std::vector<Tile> tiles_;
  std::vector<float> keys_;
  std::vector<Entry> heap_;
  Scratch scratch_;
};

}  // namespace offerset
