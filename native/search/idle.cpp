#include "search/idle.h"

#include <pthread.h>

#include <ctime>
#include <future>

namespace offerset {

Idle& idle() {
  thread_local Idle own;
  return own;
}

void run_idle(const std::function<void()>& work) {
  const auto timed = [&] {
#ifdef SCHED_IDLE
    const sched_param none{};
    pthread_setschedparam(pthread_self(), SCHED_IDLE, &none);
#endif
    work();
    timespec used;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
    return used.tv_sec + 1e-9 * used.tv_nsec;
  };
  idle().seconds += std::async(std::launch::async, timed).get();
}

}  // namespace offerset
