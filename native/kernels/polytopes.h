// FALCONN's cross-polytope hash with one polytope per lane. It does FALCONN's arithmetic in
// FALCONN's order, so the two agree bit for bit. Included by kernels.cpp alone.
#pragma once

// log2(Radix) stages of the Hadamard transform, in registers. `read(i)` gives coordinate i.
template <size_t Radix, class Read>
inline void butterflies(Floats* x, size_t size, size_t step, Read read) {
  for (size_t block = 0; block < size; block += Radix * step) {
    for (size_t first = block; first < block + step; ++first) {
      Floats r[Radix];
#pragma GCC unroll 8
      for (size_t i = 0; i < Radix; ++i) r[i] = read(first + i * step);
#pragma GCC unroll 3
      for (size_t half = 1; half < Radix; half *= 2) {
#pragma GCC unroll 8
        for (size_t i = 0; i < Radix; ++i) {
          if (i & half) continue;
          const Floats sum = r[i] + r[i | half];
          r[i | half] = r[i] - r[i | half];
          r[i] = sum;
        }
      }
#pragma GCC unroll 8
      for (size_t i = 0; i < Radix; ++i) x[first + i * step] = r[i];
    }
  }
}

template <class Read>
inline void pass(Floats* x, size_t size, size_t step, Read read) {
  if (size >= 8 * step) return butterflies<8>(x, size, step, read);
  if (size == 4 * step) return butterflies<4>(x, size, step, read);
  butterflies<2>(x, size, step, read);
}

template <class Read>
inline void hadamard(Floats* x, size_t size, Read read) {
  pass(x, size, 1, read);
  for (size_t step = 8; step < size; step *= 8) pass(x, size, step, [x](size_t i) { return x[i]; });
}

inline void mark_near(const Floats* x, size_t size, float norm, Ints used, Floats shortest,
                      const NearMisses& near, size_t lane) {
  for (size_t first = 0; first < size; first += 32) {
    Ints marks{};
    for (size_t i = first; i < size && i < first + 32; ++i) {
      const Floats value = x[i] * norm;
      const Ints is_near = Floats(Ints(value) & 0x7FFFFFFF) >= shortest;
      marks |= is_near & (int32_t(i) < used) & int32_t(1u << i % 32);
      store(near.rotated + i * kTile + lane, value);
    }
    store(near.marks + first / 32 * kTile + lane, marks);
  }
}

// Rotates one vector in each lane into `x`, and writes its vertex. Returns the longest coordinate.
template <class Point, class Sign>
inline Floats find_vertices(Floats* x, size_t size, size_t rotations, float norm, Point point,
                            Sign sign, Ints used, uint32_t* vertices) {
  hadamard(x, size, [&](size_t i) { return point(i) * sign(i); });
  for (size_t r = 1; r < rotations; ++r)
    hadamard(x, size, [&](size_t i) { return x[i] * norm * sign(r * size + i); });

  Ints best = splat(-1), vertex{}, index{};
  for (size_t i = 0; i < size; ++i, index += 1) {
    // The bits of a non-negative float order as the float does.
    const Ints length = index < used ? Ints(x[i] * norm) & 0x7FFFFFFF : Ints{};
    vertex = length > best ? index : vertex;
    best = max(best, length);
  }
  for (size_t i = 0; i < kLanes; ++i) vertices[i] = vertex[i] + (x[vertex[i]][i] < 0 ? used[i] : 0);
  return Floats(best);
}

void polytopes(const float* point, size_t size, size_t rotations, const float* signs,
               const int32_t* used, uint32_t* vertices, const NearMisses* near, void* scratch) {
  Floats* const x = static_cast<Floats*>(scratch);
  const float norm = 1 / __builtin_sqrtf(float(size));
  for (size_t lane = 0; lane < kTile; lane += kLanes) {
    const Ints limit = load<Ints>(used + lane);
    const Floats longest = find_vertices(
        x, size, rotations, norm, [&](size_t i) { return point[i]; },
        [&](size_t i) { return load<Floats>(signs + i * kTile + lane); }, limit, vertices + lane);
    if (near) mark_near(x, size, norm, limit, longest - near->within, *near, lane);
  }
}

void polytope(const float* points, size_t size, size_t rotations, const float* signs, int32_t used,
              uint32_t* vertices, void* scratch) {
  for (size_t lane = 0; lane < kTile; lane += kLanes)
    find_vertices(
        static_cast<Floats*>(scratch), size, rotations, 1 / __builtin_sqrtf(float(size)),
        [&](size_t i) { return load<Floats>(points + i * kTile + lane); },
        [&](size_t i) { return signs[i]; }, splat(used), vertices + lane);
}
