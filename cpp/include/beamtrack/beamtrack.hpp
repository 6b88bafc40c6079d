#pragma once

#include "beamtrack/counts.hpp"
#include "beamtrack/estimators.hpp"
#include "beamtrack/instruction_set.hpp"
#include "beamtrack/model.hpp"
