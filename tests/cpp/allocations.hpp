#pragma once

#include <cstddef>

/// How many times this thread has called `operator new`.
std::size_t allocations() noexcept;
