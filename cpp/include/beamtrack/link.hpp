#pragma once

#include "beamtrack/demodulator.hpp"
#include "beamtrack/receiver.hpp"
#include "beamtrack/tracker.hpp"
