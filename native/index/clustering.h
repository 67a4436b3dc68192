// The two steps of spherical k-means, on codes. The builder alternates them to group neighbours.
//
// Assigning gives each point the centre with the highest cosine, less a penalty for a different
// prior, so that popular and rare items land in separate leaves. Recentring then moves each centre
// to the mean of its points.
#pragma once

#include <span>

#include "index/codes.h"

namespace offerset {

// labels[i] = the centre that suits rows[i] best, as Kernels::nearest defines it.
void assign(const Codes& points, std::span<const uint32_t> rows, const Codes& centres,
            size_t centre_count, float prior_penalty, uint32_t* labels);

// Moves each centre to the mean direction and mean prior of its rows. One without rows stays.
void recentre(const Codes& points, size_t dim, std::span<const uint32_t> rows,
              const uint32_t* labels, uint8_t* centres, size_t centre_count);

}  // namespace offerset
