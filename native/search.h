// One query, from a history to an offer.
#pragma once

#include "index.h"
#include "query.h"

namespace offerset {

Answer search(const Index& index, const Query& query, const Effort& effort);

}  // namespace offerset
