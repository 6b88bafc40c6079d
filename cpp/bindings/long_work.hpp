// Long work runs without the GIL, on any number of threads, and stops on Ctrl-C.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <functional>
#include <thread>

#include "module.hpp"

namespace beamtrack::bindings {

/// Build it and call `run` on the thread that holds the GIL.
class LongWork {
 public:
  /// Handles the items [first, last) as worker number `worker`. It must not throw.
  using Task = std::function<void(std::size_t worker, std::size_t first, std::size_t last)>;

  /// Shares `items` out in runs of `chunk`, in order. Throws if a signal handler has raised.
  void run(std::size_t items, std::size_t chunk, std::size_t workers, const Task& task);

  /// Whether to give up. A task that can take long should poll this; it costs a clock read.
  bool interrupted() noexcept;

 private:
  static constexpr std::chrono::milliseconds kPollInterval{100};

  std::thread::id owner_ = std::this_thread::get_id();
  std::chrono::steady_clock::time_point next_poll_ =
      std::chrono::steady_clock::now() + kPollInterval;
  std::atomic<bool> interrupted_ = false;
};

/// A run of frames that is long enough to hide the cost of sharing it out.
inline std::size_t frames_in_chunk(std::size_t cells) { return 1 + 8192 / (cells + 32); }

}  // namespace beamtrack::bindings
