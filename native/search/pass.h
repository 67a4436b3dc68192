// One pass over the index: draws candidates from the tree and the cells, and chooses among them.
//
// Two priority queues (tile_queue.h) hold tree nodes and items, each under a "key": an estimate
// from above of what it could add to the offer. The pass works in rounds. It opens the best nodes
// and scores their children. Then it moves the best items to the pool (pool.h), where they get
// exact values, and greedy chooses an offer from the pool. The gain of greedy's last pick is the
// "floor": a node or item whose key is below it cannot change the offer. The walk ends when nothing
// is left above the floor, or when patience runs out. The rows in the user's hash buckets are then
// scored, and the walk resumes. In `exact` mode, and under a filter that few items pass, every
// eligible row is scored instead.
//
// `lss` mode leaves the tree out. It scores the rows in the buckets, and greedy then proves each
// pick against all of them, as in `exact` mode.
#pragma once

#include "search/greedy.h"
#include "search/probes.h"
#include "search/sources.h"

namespace offerset {

// Buffers that a thread keeps from one query to the next.
struct Workspace {
  Eligibility eligibility;
  QuantizedUser user;
  TileQueue items, nodes;
  Pool pool;
  Greedy greedy;
  Choice choice;
  Buckets buckets;
  Sources sources;
  std::vector<uint32_t> batch, previous, leaves, parents, added;
};

// Adds to the answer's rows, and to its counts and times. True if caps stalled it.
bool run_pass(const Index& index, const Query& query, const SearchParameters& parameters,
              Workspace& space, Stopwatch& watch, Answer& answer);

}  // namespace offerset
