// One query, from a history to an offer.
#pragma once

#include "index/index.h"
#include "query/query.h"

namespace offerset {

Answer search(const Index& index, const Query& query, const Effort& effort);

}  // namespace offerset
