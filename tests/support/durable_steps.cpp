// For LD_PRELOAD: asks a hook before each call that changes a file, and fails the call if told to.
// Syncs do nothing more, since the hook keeps its own account of what they make durable.
#include <dlfcn.h>
#include <sys/types.h>

#include <cerrno>

extern "C" {

// It gets the call's name, and a descriptor or -1, and a path or "".
int (*durable_step)(const char*, int, const char*) = nullptr;

static bool fails(const char* call, int descriptor, const char* path) {
  thread_local bool is_inside = false;
  if (!durable_step || is_inside) return false;
  is_inside = true;
  const bool verdict = durable_step(call, descriptor, path);
  is_inside = false;
  if (verdict) errno = EIO;
  return verdict;
}

#define WATCHED(result, name, descriptor, path, parameters, arguments)      \
  result name parameters {                                                  \
    static const auto real = (result(*) parameters)dlsym(RTLD_NEXT, #name); \
    return fails(#name, descriptor, path) ? -1 : real arguments;            \
  }

WATCHED(ssize_t, write, file, "", (int file, const void* data, size_t size), (file, data, size))
WATCHED(ssize_t, pwrite64, file, "", (int file, const void* data, size_t size, off_t at),
        (file, data, size, at))
WATCHED(int, ftruncate64, file, "", (int file, off_t size), (file, size))
WATCHED(int, rename, -1, to, (const char* from, const char* to), (from, to))
WATCHED(int, unlink, -1, path, (const char* path), (path))
WATCHED(int, mkdir, -1, path, (const char* path, mode_t mode), (path, mode))

int fsync(int file) { return fails("sync", file, "") ? -1 : 0; }
int fdatasync(int file) { return fails("sync", file, "") ? -1 : 0; }
}
