// Lets a thread's searches give way to all other work.
#pragma once

#include <functional>

namespace offerset {

// Of the calling thread.
struct Idle {
  bool wanted = false;
  double seconds = 0;  // of CPU, that run_idle has used for it
};
Idle& idle();

// Runs `work` in a new thread of the lowest priority, and waits for it. The caller's own priority
// stays, since a thread that is starved while it holds Python's lock would stop all the others.
void run_idle(const std::function<void()>& work);

}  // namespace offerset
