#include <unistd.h>

#include <iostream>

#include "efmctl/command_line.h"

int main(int argc, char** argv) {
  efm::ctl::Console console{std::cin, std::cout, std::cerr, isatty(STDIN_FILENO) == 1, isatty(STDOUT_FILENO) == 1};
  return static_cast<int>(efm::ctl::run_command_line({argv + 1, argv + argc}, console));
}
