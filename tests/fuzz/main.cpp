// All fuzz targets in one program. FUZZ_TARGET names the one to run; with FUZZ_SEEDS, its seeds are first written to
// that folder. scripts/fuzz.sh sets both.
#include <sodium.h>

#include <filesystem>
#include <fstream>
#include <iostream>
#include <random>

#include "tests/fuzz/target.hpp"

namespace mesagate::fuzz {
namespace {

Target chosen;

// Keys and key ids come from here, anew for each input, so that a saved input does the same again.
std::minstd_rand chance;
randombytes_implementation repeatable_randomness{
    .implementation_name = [] { return "repeatable"; },
    .random = [] { return static_cast<std::uint32_t>(chance()); },
    .stir = nullptr,
    .uniform = nullptr,
    .buf = [](void* bytes, std::size_t size) { std::generate_n(static_cast<char*>(bytes), size, std::ref(chance)); },
    .close = nullptr};

std::string setting(const char* name) {
  const char* value = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): nothing sets any
  return value == nullptr ? "" : value;
}

void write_seeds(const std::filesystem::path& folder) {
  std::filesystem::create_directories(folder);
  int number = 0;
  for (const Blob& seed : chosen.seeds()) std::ofstream(folder / ("seed-" + std::to_string(++number))) << text_of(seed);
}

void start() {
  ::randombytes_set_implementation(&repeatable_randomness);
  silent_log().configure({.level = LogLevel::error});
  std::string names;
  for (const Target& one : {config_target(),     source_file_target(),    include_target(),
                            link_target(),       link_rx_target(),        reassembly_target(),
                            protect_target(),    retransmit_target(),     order_target(),
                            rate_target(),       routing_target(),        hand_over_target(),
                            http_target(),       http_status_target(),    control_request_target(),
                            dns_target(),        dns_message_target(),    dns_stream_target(),
                            quic_target(),       forwarder_target(),      route_filter_target(),
                            query_list_target(), captured_frame_target(), capture_records_target()}) {
    if (one.name == setting("FUZZ_TARGET")) chosen = one;
    names.append(" ").append(one.name);
  }
  if (chosen.run == nullptr) {
    std::cerr << "Set FUZZ_TARGET to one of:" << names << '\n';
    std::_Exit(2);
  }
  if (const std::string folder = setting("FUZZ_SEEDS"); !folder.empty()) write_seeds(folder);
}

}  // namespace

Log& silent_log() {
  static Log log([](std::string_view /*line*/) {});
  return log;
}

void ensure(bool holds, std::string_view claim) {
  if (holds) return;
  std::cerr << "It is not true that " << claim << '\n';
  std::abort();
}

}  // namespace mesagate::fuzz

// NOLINTBEGIN(readability-identifier-naming): libFuzzer's names
extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  mesagate::fuzz::start();
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  mesagate::fuzz::chance.seed();
  mesagate::fuzz::chosen.run({data, size});
  return 0;
}
// NOLINTEND(readability-identifier-naming)
