// Chooses among the compiled instruction sets at run time.
#pragma once

#include <string>
#include <vector>

#include "kernels/kernels.h"

namespace offerset {

// Those that this CPU runs, the fastest first.
std::vector<const Kernels*> supported_kernels();

const Kernels& kernels();

// Throws std::invalid_argument unless `name` is supported.
void use_kernels(const std::string& name);

// Memory aligned as the kernels want their scratch space.
class Scratch {
 public:
  void* reserve(size_t bytes) {
    if (lines_.size() * sizeof(Line) < bytes) lines_.resize(bytes / sizeof(Line) + 1);
    return lines_.data();
  }

 private:
  struct alignas(64) Line {
    char bytes[64];
  };
  std::vector<Line> lines_;
};

}  // namespace offerset
