#include "index/linking.h"

#include "kernels/dispatch.h"

namespace offerset {
namespace {

constexpr size_t kWidth = Links::kWidth, kForward = kWidth / 2;

}  // namespace

NeighbourFinder::NeighbourFinder(const Codes& codes, size_t count, float prior_weight,
                                 float slack_share)
    : codes_(codes), standings_(count) {
  float top = -INFINITY;
  for (size_t row = 0; row < count; ++row) top = std::max(top, trailer_of(codes, row).prior);
  for (size_t row = 0; row < count; ++row) {
    const Trailer own = trailer_of(codes, row);
    const float bonus = prior_weight * (own.prior - top) + slack_share * own.slack;
    standings_[row] = {byte_sum(codes.at(row), 4 * codes.words),
                       std::clamp(bonus, kLowestBonus, 0.9f)};
  }
}

void NeighbourFinder::keep_best(size_t first, size_t count, std::span<const uint32_t> candidates,
                                uint32_t* out) const {
  constexpr size_t kKept = kWidth + 1;  // a row finds itself too
  thread_local Scratch scratch;
  uint32_t rows[kTile];
  int32_t positions[kKept * kTile];
  for (size_t lane = 0; lane < kTile; ++lane) rows[lane] = first + std::min(lane, count - 1);
  kernels().neighbours(codes_, standings_.data(), rows, candidates.data(),
                       std::min(candidates.size(), kMostNeighbourCandidates), kKept, positions,
                       scratch.reserve(kTile * (codes_.stride + 4 * kKept)));
  for (size_t lane = 0; lane < count; ++lane, out += kWidth) {
    size_t used = 0;
    for (size_t rank = 0; rank < kKept && used < kWidth; ++rank) {
      const int32_t position = positions[rank * kTile + lane];
      if (position >= 0 && candidates[position] != rows[lane]) out[used++] = candidates[position];
    }
    std::fill(out + used, out + kWidth, rows[lane]);
  }
}

void NeighbourFinder::among_cousins(uint32_t parent, std::span<const uint32_t> near,
                                    std::span<const uint32_t> children, size_t shift,
                                    uint32_t* links) const {
  thread_local std::vector<uint32_t> candidates;
  candidates.clear();
  const auto add = [&](uint32_t node) {
    for (size_t child = children[node]; child < children[node + 1]; ++child)
      candidates.push_back(child - shift);
  };
  add(parent);
  for (uint32_t node : near)
    if (node != parent) add(node);
  const size_t end = children[parent + 1] - shift;
  for (size_t first = children[parent] - shift; first < end; first += kTile)
    keep_best(first, std::min(kTile, end - first), candidates, links + first * kWidth);
}

void NeighbourFinder::improve(const uint32_t* links, size_t first, size_t count,
                              std::span<const uint32_t> places, uint32_t* out) const {
  std::vector<uint64_t> seen(size() / 64 + 1);
  std::vector<uint32_t> candidates(kTile * kWidth * (1 + places.size()) + 1), followed;
  for (const size_t end = first + count; first < end; first += kTile, out += kTile * kWidth) {
    const size_t rows = std::min(kTile, end - first);
    followed.clear();
    for (size_t row = first; row < first + rows; ++row)
      for (uint32_t place : places) followed.push_back(links[row * kWidth + place]);
    for (uint32_t row : followed) prefetch(links + row * kWidth, 4 * kWidth);

    size_t found = 0;
    const auto add_links_of = [&](size_t row) {
      for (uint32_t other : std::span(links + row * kWidth, kWidth)) {
        const uint64_t bit = uint64_t{1} << other % 64, word = seen[other / 64];
        candidates[found] = other, found += !(word & bit), seen[other / 64] = word | bit;
      }
    };
    for (size_t row = first; row < first + rows; ++row) add_links_of(row);
    std::sort(followed.begin(), followed.end());
    for (uint32_t row : std::span(followed.begin(), std::unique(followed.begin(), followed.end())))
      add_links_of(row);
    keep_best(first, rows, std::span(candidates).first(found), out);
    for (size_t i = 0; i < found; ++i) seen[candidates[i] / 64] = 0;
  }
}

// Reverse links fill a row's places from the last one down, and push out its weakest links.
void NeighbourFinder::add_reverse(uint32_t* links) const {
  constexpr size_t kRanksAtOnce = 4;
  std::vector<uint8_t> room(size(), kWidth);  // the places that hold no reverse link
  for (size_t lowest = 0; lowest < kForward; lowest += kRanksAtOnce) {
    for (uint32_t row = 0; row < size(); ++row) {
      for (size_t rank = lowest; rank < lowest + kRanksAtOnce; ++rank) {
        if (row + 4 < size())
          prefetch(links + links[(row + 4) * kWidth + rank] * kWidth, 4 * kWidth);
        const uint32_t other = links[row * kWidth + rank];
        if (room[other] == kForward || other == row) continue;
        uint32_t* const theirs = links + other * kWidth;
        uint32_t found = 0;  // 1 + its place; a sum vectorises, and a search does not
        for (uint32_t i = 0; i < kWidth; ++i) found += theirs[i] == row ? i + 1 : 0;
        if (found && found <= kForward) continue;
        uint32_t& last = theirs[--room[other]];
        if (found) theirs[found - 1] = last;
        last = row;
      }
    }
  }
}

}  // namespace offerset
