// The two steps of k-means, on codes.
#pragma once

#include <span>

#include "index/codes.h"

namespace offerset {

// labels[i] = the centre that suits rows[i] best, as Kernels::nearest defines it.
void assign(const Codes& points, std::span<const uint32_t> rows, const Codes& centres,
            size_t centre_count, float pull, uint32_t* labels);

// Moves each centre to the mean direction and mean prior of its rows. One without rows stays.
void recentre(const Codes& points, size_t dim, std::span<const uint32_t> rows,
              const uint32_t* labels, uint8_t* centres, size_t centre_count);

}  // namespace offerset
