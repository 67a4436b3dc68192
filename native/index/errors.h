// The two kinds of failed check. bindings/errors.cpp turns them into Python exceptions.
#pragma once

#include <stdexcept>

namespace offerset {

// Stored data that cannot be right. Only an index opened without checksums gets this far.
struct DamagedIndex : std::runtime_error {
  using runtime_error::runtime_error;
};

// For stored data that a search is about to follow.
inline void require_intact(bool condition, const char* message) {
  if (!condition) throw DamagedIndex(message);
}

// For the arguments of a call from Python.
inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

}  // namespace offerset
