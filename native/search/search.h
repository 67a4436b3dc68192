// One query, from a user to an offer. Start reading here.
//
// The pinned items are checked and open the offer. With a history, a pass (pass.h) fills the other
// slots. Without one, the eligible items with the highest priors do. Caps such as "two per brand"
// can block so many good items that a pass gives up early; its picks are then kept, and another
// pass looks only where the caps leave room. Last, the offer's exact figures are worked out.
#pragma once

#include "index/index.h"
#include "query/query.h"

namespace offerset {

Answer search(const Index& index, const Query& query, const SearchParameters& parameters);

}  // namespace offerset
