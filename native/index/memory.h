// Memory for arrays that a search reads all over.
#pragma once

#include <sys/mman.h>

#include <memory>
#include <new>

namespace offerset {

// Zeroed, in large pages where there are any, and given back to the system when freed.
template <class T>
std::shared_ptr<T[]> scattered_array(size_t count) {
  constexpr size_t kLargePage = 2 << 20;
  size_t bytes = count * sizeof(T);
  if (bytes < kLargePage / 2) return std::shared_ptr<T[]>(new T[count]());
  bytes += -bytes % kLargePage;
  void* const start = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
  if (start == MAP_FAILED) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
  madvise(start, bytes, MADV_HUGEPAGE);
#endif
  return {static_cast<T*>(start), [bytes](T* array) { munmap(array, bytes); }};
}

}  // namespace offerset
