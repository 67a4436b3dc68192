// Gives links to the rows that are added to a stored index.
//
// A row with its item's earlier vector takes the earlier row's place. Any other row becomes a node.
// A short climb finds its neighbours, and it is linked to each of them, both ways.
#pragma once

#include "index/climb.h"

namespace offerset {

class Linker {
 public:
  // `median_prior` is that of the stored rows.
  Linker(const Index& stored, float median_prior);

  // The codes of all added rows, as they are now.
  void read_from(const uint8_t* added_codes) {
    codes_.continue_in(added_codes, links_.first_added);
  }

  // One of these is called for each added row, in order. This one is for a row whose vector is that
  // of the row `earlier`. It does nothing, and returns false, if that row has no links.
  bool take_place_of(uint32_t earlier);
  // `nearby` are some rows to start the climb from.
  void link(std::span<const uint32_t> nearby);
  void leave_out() { append(Links::kNone); }

  const Links& links() const { return links_; }

 private:
  uint32_t next_row() const { return links_.first_added + count_; }
  void append(uint32_t node);
  void note_prior(float usual);

  Links links_;
  Codes codes_;
  const float prior_weight_, median_prior_;
  std::shared_ptr<uint32_t[]> nodes_;
  size_t count_ = 0, capacity_ = 0;
  Climb climb_;
  std::vector<int32_t> words_;
  std::vector<uint32_t> starts_;
};

}  // namespace offerset
