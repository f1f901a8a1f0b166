// Sends a command to a running daemon's control socket.
#pragma once

#include <CLI/CLI.hpp>

#include "base/descriptor.hpp"
#include "base/parse.hpp"
#include "cli/json_output.hpp"

namespace mesagate::client {

struct Control {
  std::string path;
  bool json = false;
  Duration timeout = std::chrono::minutes(1);
};

/// The path in the environment variable MESAGATE_CONTROL, or an empty one.
std::string control_from_environment();
/// That path, or else the one that the package and the image use.
std::string default_control_path();

/// Adds --control and --json to the command. Its callback finds their values in the result.
std::shared_ptr<Control> add_control_options(CLI::App& command);

/// Sends a request such as {{"command", "reload"}}, prints the answer's warnings, and returns the answer. Throws
/// Refusal if the command has failed, and std::runtime_error if there is no answer.
Json ask(const Control& control, Json request);

struct Stream {
  Json answer;
  Descriptor socket;  // it blocks, and nothing after the answer has been read from it
};

/// The same, for a command whose answer a stream follows.
Stream ask_for_stream(const Control& control, Json request);

/// Prints the answer with --json, and otherwise the line.
void print_answer(const Control& control, const Json& answer, const std::string& line);

/// Returns a socket that blocks. Throws std::runtime_error, with advice.
Descriptor connect_to(const std::string& path, Duration timeout);

}  // namespace mesagate::client
