#include "allocations.hpp"

#include <cstdlib>
#include <new>

#ifdef __has_feature
#if __has_feature(thread_sanitizer)
#define BEAMTRACK_SANITIZER_OWNS_NEW
#endif
#endif

namespace {
thread_local std::size_t calls = 0;
}

std::size_t allocations() noexcept { return calls; }

#ifdef BEAMTRACK_SANITIZER_OWNS_NEW

extern "C" void __sanitizer_malloc_hook(const volatile void*, std::size_t) { ++calls; }

#else

namespace {

void* allocate(std::size_t size, std::size_t alignment) noexcept {
  ++calls;
  return std::aligned_alloc(alignment, (size / alignment + 1) * alignment);
}

void* checked(void* memory) {
  if (memory == nullptr) throw std::bad_alloc();
  return memory;
}

}  // namespace

void* operator new(std::size_t size) { return checked(allocate(size, alignof(std::max_align_t))); }
void* operator new[](std::size_t size) { return operator new(size); }
void* operator new(std::size_t size, const std::nothrow_t& /*tag*/) noexcept {
  return allocate(size, alignof(std::max_align_t));
}
void* operator new(std::size_t size, std::align_val_t alignment) {
  return checked(allocate(size, static_cast<std::size_t>(alignment)));
}

void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete[](void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t /*size*/) noexcept { std::free(memory); }
void operator delete[](void* memory, std::size_t /*size*/) noexcept { std::free(memory); }
void operator delete(void* memory, std::align_val_t /*alignment*/) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t /*size*/, std::align_val_t /*alignment*/) noexcept {
  std::free(memory);
}

#endif
