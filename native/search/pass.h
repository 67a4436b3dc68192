// One pass over the index: draws candidates from the tree and the cells, and chooses among them.
#pragma once

#include "search/greedy.h"
#include "search/probes.h"

namespace offerset {

// Buffers that a thread keeps from one query to the next.
struct Workspace {
  Eligibility eligibility;
  Sketch sketch;
  TileQueue items, nodes;
  Pool pool;
  Greedy greedy;
  Choice choice;
  Scratch scratch;
  std::vector<Bucket> buckets;
  std::vector<uint32_t> batch, previous, leaves, parents, added;
};

// Adds to the answer's rows, and to its counts and times. True if caps stalled it.
bool run_pass(const Index& index, const Query& query, const Effort& effort, Workspace& space,
              Stopwatch& watch, Answer& answer);

}  // namespace offerset
