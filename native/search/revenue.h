// The assortment problem: the set with the highest Σ price · probability.
//
// A cheap item can take buyers away from a dear one, so adding an item may lower revenue, and
// greedy alone has no guarantee. Greedy first adds items while any has a positive gain. A local
// search then takes out each pick in turn and puts the best item in its place, or none. The two
// steps repeat until the set stops changing.
#pragma once

#include "search/pool.h"
#include "search/tile_queue.h"

namespace offerset {

// Greedy, then swaps and drops until none helps. The set is short where no item adds revenue.
void choose_for_revenue(const Index& index, const Query& query, const Pool& pool, size_t k,
                        Choice& choice);

// The paper's sufficient condition for revenue to be monotone and submodular: the lowest price over
// the highest is at least the conversion that any k candidates reach with any one type. `waiting`
// holds the candidates that are not in the pool, and is drained as far as needed to tell.
bool revenue_is_submodular(const Index& index, const Query& query, const Eligibility& eligibility,
                           Pool& pool, TileQueue& waiting);

}  // namespace offerset
