// Lets a thread's searches give way to all other work.
#pragma once

#include <functional>

namespace offerset {

// Each thread has its own.
struct Idle {
  bool wanted = false;  // its searches go through run_idle
  double seconds = 0;   // the CPU time that those have taken
};
Idle& idle();

// Runs `work` in a new thread of the lowest priority, and waits for it. The caller's own priority
// stays, since a thread that is starved while it holds Python's lock would stop all the others.
void run_idle(const std::function<void()>& work);

}  // namespace offerset
