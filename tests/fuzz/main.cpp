// libFuzzer's entry points. EFM_FUZZ_TARGET names the target; without it the program lists them.
// If EFM_FUZZ_CORPUS names a folder, the target's seeds are put there first.
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <fstream>

#include "fuzz/target.h"

namespace {

efm::fuzz::Target chosen;

void write_seeds(const std::string& folder) {
  for (std::size_t index = 0; index < chosen.seeds.size(); ++index) {
    std::ofstream(folder + "/seed-" + std::to_string(index)) << chosen.seeds[index];
  }
}

}  // namespace

extern "C" int LLVMFuzzerInitialize(int* /*count*/, char*** /*arguments*/) {
  const char* name = std::getenv("EFM_FUZZ_TARGET");
  for (const efm::fuzz::Target& target : efm::fuzz::all_targets()) {
    if (name == nullptr) {
      std::puts(target.name.c_str());
    } else if (target.name == name) {
      chosen = target;
    }
  }
  if (name == nullptr) {
    std::exit(EXIT_SUCCESS);
  }
  if (!chosen.run) {
    std::fprintf(stderr, "There is no target \"%s\". Unset EFM_FUZZ_TARGET to list them.\n", name);
    std::exit(EXIT_FAILURE);
  }
  if (const char* corpus = std::getenv("EFM_FUZZ_CORPUS")) {
    write_seeds(corpus);
  }
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  chosen.run({reinterpret_cast<const char*>(data), size});
  return 0;
}
