#include "kernels/dispatch.h"

#include <atomic>
#include <stdexcept>

namespace offerset {

namespace portable {
extern const Kernels kKernels;
}
namespace avx2 {
extern const Kernels kKernels;
}
namespace avx512 {
extern const Kernels kKernels;
}

std::vector<const Kernels*> supported_kernels() {
  std::vector<const Kernels*> found;
#if defined(__x86_64__)
  __builtin_cpu_init();
  if (__builtin_cpu_supports("avx512vnni") && __builtin_cpu_supports("avx512bw") &&
      __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
    found.push_back(&avx512::kKernels);
  if (__builtin_cpu_supports("avx2")) found.push_back(&avx2::kKernels);
#endif
  found.push_back(&portable::kKernels);
  return found;
}

static std::atomic<const Kernels*> chosen{supported_kernels().front()};

const Kernels& kernels() { return *chosen.load(std::memory_order_relaxed); }

void use_kernels(const std::string& name) {
  std::string names;
  for (const Kernels* candidate : supported_kernels()) {
    if (name == candidate->name) return chosen.store(candidate);
    names += (names.empty() ? "" : ", ") + std::string(candidate->name);
  }
  throw std::invalid_argument("expected one that this CPU runs (" + names + "), got '" + name +
                              "'");
}

}  // namespace offerset
