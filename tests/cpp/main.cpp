// Runs every test once for each instruction set that the CPU has.
#define DOCTEST_CONFIG_IMPLEMENT
#include <doctest/doctest.h>

#include <iostream>

#include "beamtrack/instruction_set.hpp"

int main(int argc, char** argv) {
  int failed = 0;
  for (const std::string& name : beamtrack::instruction_sets()) {
    std::cout << "Instruction set: " << name << '\n';
    beamtrack::use_instruction_set(name);
    failed |= doctest::Context(argc, argv).run();
  }
  return failed;
}
