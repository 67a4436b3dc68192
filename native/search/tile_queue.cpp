#include "search/tile_queue.h"

#include <numbers>
#include <numeric>

#include "index/codes.h"

namespace offerset {
namespace {

constexpr size_t kBatch = 64;  // tiles to a kernel call

}  // namespace

void TileQueue::reset(const Codes& codes, const SplitArray<float>* boosts, const Model& model,
                      const QuantizedUser& user, float slack_share, float error_share) {
  const double slope = std::numbers::log2e / model.sigma;
  // float32 rounds each part of the exponent, in proportion to the part's size.
  const double rounding =
      1e-3 + 1e-6 * (slope * (2 + std::abs(model.no_choice_utility)) + 2 * model.largest_prior);
  codes_ = codes;
  query_.boosts = boosts;
  query_.types = user.sums.size();
  query_.words = user.words.data();
  query_.sums = user.sums.data();
  query_.scale = user.scale;
  // With v = v' + e and u = u' + f: v·u - v'·u' = e·u' + v·f <= |e| (1 + |f|) + |f|.
  query_.slack_share = slack_share * (1 + user.error);
  query_.cos_margin = error_share * user.error + 2e-6f;
  query_.slope = slope;
  query_.prior_slope = std::numbers::log2e * model.prior_weight;
  query_.offset = rounding - slope * model.no_choice_utility;

  user_ = &user;
  totals_.assign(query_.types, 1);
  weigh();
  drift_ = bias_ = epoch_ = slots_ = scored_ = 0;
  clear_and_trim(rows_), clear_and_trim(tiles_), clear_and_trim(heap_);
  if (keys_.size() > kKeptBytes / sizeof(float)) keys_ = std::vector<float>();
}

void TileQueue::weigh() {
  log_weights_.resize(totals_.size());
  double sum = 0, before = -1;
  for (size_t u = 0; u < totals_.size(); ++u) {
    const double weight = user_->weights()[u] / (totals_[u] * totals_[u]);
    log_weights_[u] = weight == before ? log_weights_[u - 1] : std::log2(weight);
    before = weight;
    sum += weight;
  }
  query_.log_weights = log_weights_.data();
  query_.log_total_weight = std::log2(sum);
}

float TileQueue::set_totals(std::span<const double> totals, float tolerance) {
  user_->totals_of_points(totals, asked_);
  double least = INFINITY, most = 0;
  for (size_t u = 0; u < totals_.size(); ++u) {
    const double ratio = totals_[u] / asked_[u];
    least = std::min(least, ratio), most = std::max(most, ratio);
  }
  bias_ = 2 * std::log2(most);
  const float moved = 2 * std::log2(most / least);
  if (moved <= tolerance) return moved;
  drift_ += bias_ + 1e-6f * std::abs(drift_);  // never rounded down
  bias_ = 0;
  totals_ = asked_;
  weigh();
  ++epoch_;
  return moved;
}

void TileQueue::score(const uint32_t* rows, size_t tiles, float floor, float* keys, float* maxima) {
  query_.floor = floor;
  kernels().keys(query_, codes_, rows, tiles, keys, maxima,
                 scratch_.reserve(kTile * (codes_.stride + 4 * query_.types)));
}

float* TileQueue::keys_of(Tile& tile) {
  if (tile.slot == kNone) tile.slot = slots_++;
  if (keys_.size() < slots_ * kTile) keys_.resize(2 * slots_ * kTile);
  return &keys_[tile.slot * kTile];
}

void TileQueue::push(float key, size_t tile) {
  if (!(key > -INFINITY)) return;  // no row is left, or a damaged code scored NaN
  heap_.push_back({key - drift_, uint32_t(tile)});
  std::push_heap(heap_.begin(), heap_.end());
}

void TileQueue::enqueue(const uint32_t* rows, size_t first, size_t count, const uint16_t* skip,
                        float floor) {
  float keys[kBatch * kTile], maxima[kBatch];
  floor -= bias_;
  for (size_t done = 0; done < count; done += kBatch * kTile) {
    const size_t tiles = std::min(kBatch, round_up(count - done, kTile) / kTile);
    score(rows + done, tiles, floor, keys, maxima);
    for (size_t t = 0; t < tiles; ++t) {
      const size_t at = done + t * kTile;
      Tile tile{uint32_t(first + at), kNone, epoch_, 0, !skip};
      if (skip) tile.gone = skip[at / kTile];
      if (count - at < kTile) tile.gone |= 0xFFFF << (count - at);
      if (maxima[t] >= floor) std::copy_n(keys + t * kTile, kTile, keys_of(tile));
      push(maxima[t], tiles_.size());
      tiles_.push_back(tile);
    }
  }
  scored_ += count;
}

void TileQueue::add(std::span<const uint32_t> rows, float floor) {
  if (rows.empty()) return;
  const size_t first = rows_.size();
  rows_.insert(rows_.end(), rows.begin(), rows.end());
  rows_.resize(round_up(rows_.size(), kTile), rows.back());
  enqueue(&rows_[first], first, rows.size(), nullptr, floor);
}

void TileQueue::add_range(size_t first, size_t count, const uint16_t* skip, float floor) {
  range_.resize(round_up(count, kTile));
  std::iota(range_.begin(), range_.begin() + count, first);
  std::fill(range_.begin() + count, range_.end(), first);
  enqueue(range_.data(), first, count, skip, floor);
}

uint32_t TileQueue::row_of(const Tile& tile, size_t lane) const {
  if (tile.listed) return rows_[tile.first + lane];
  return tile.first + (tile.gone >> lane & 1 ? 0 : lane);  // a gone lane may lie past the end
}

void TileQueue::refresh(Tile& tile) {
  uint32_t rows[kTile];
  for (size_t lane = 0; lane < kTile; ++lane) rows[lane] = row_of(tile, lane);
  float maximum;
  score(rows, 1, -INFINITY, keys_of(tile), &maximum);
  tile.epoch = epoch_;
}

std::optional<uint32_t> TileQueue::take(float floor) {
  floor -= bias_ + drift_;
  while (!heap_.empty() && heap_[0].key >= floor) {
    const uint32_t number = heap_[0].tile;
    std::pop_heap(heap_.begin(), heap_.end());
    heap_.pop_back();
    Tile& tile = tiles_[number];
    if (tile.slot == kNone || tile.epoch != epoch_) refresh(tile);
    const Leaders leaders = kernels().leaders(keys_of(tile), tile.gone);
    const float rival = heap_.empty() ? floor : std::max(floor, heap_[0].key);
    if (!(leaders.best > -INFINITY && leaders.best - drift_ >= rival)) {
      push(leaders.best, number);
      continue;
    }
    const uint32_t row = row_of(tile, leaders.lane);
    last_key_ = leaders.best + bias_;
    tile.gone |= 1 << leaders.lane;
    push(leaders.second, number);
    return row;
  }
  return std::nullopt;
}

}  // namespace offerset
