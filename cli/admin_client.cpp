#include "cli/admin_client.hpp"

#include <fmt/format.h>

#include <asio/connect.hpp>
#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <asio/posix/stream_descriptor.hpp>
#include <asio/read.hpp>
#include <asio/write.hpp>
#include <filesystem>

#include "cli/control_client.hpp"

namespace mesagate::client {
namespace {

constexpr std::size_t kMaxResponseBytes = 64U << 20U;
constexpr std::chrono::seconds kAnswerTime{10};

/// Sends the request and returns the whole response. Throws std::system_error.
std::string http_exchange(const HostPorts& admin, const std::string& request) {
  asio::io_context context(1);
  asio::ip::tcp::socket socket(context);
  const std::string host = admin.name.empty() ? admin.ip.to_string() : admin.name;
  const auto endpoints = asio::ip::tcp::resolver(context).resolve(host, std::to_string(admin.ports.first),
                                                                  asio::ip::resolver_base::flags{});
  std::string response;
  std::error_code outcome = asio::error::timed_out;
  asio::async_connect(socket, endpoints, [&](std::error_code error, const auto& /*endpoint*/) {
    if (!error) asio::write(socket, asio::buffer(request), error);
    if (error) outcome = error;
    if (error) return;
    asio::async_read(socket, asio::dynamic_buffer(response, kMaxResponseBytes),
                     [&](std::error_code end, std::size_t /*size*/) { outcome = end; });
  });
  context.run_for(kAnswerTime);
  if (outcome && outcome != asio::error::eof) throw std::system_error(outcome);
  return response;
}

std::string ask_control_socket(const std::string& path, const std::string& target) {
  asio::io_context context(1);
  asio::posix::stream_descriptor socket(context, connect_to(path, kAnswerTime).release());
  const std::string request = fmt::format("GET {} HTTP/1.0\r\n\r\n", target);
  ::send(socket.native_handle(), request.data(), request.size(), MSG_NOSIGNAL);  // if this fails, reading tells why
  std::string response;
  std::error_code outcome = asio::error::timed_out;
  asio::async_read(socket, asio::dynamic_buffer(response, kMaxResponseBytes),
                   [&](std::error_code end, std::size_t /*size*/) { outcome = end; });
  context.run_for(kAnswerTime);
  if (outcome && outcome != asio::error::eof) throw std::system_error(outcome, "cannot ask the daemon at " + path);
  return response;
}

std::string ask_admin_endpoint(const HostPorts& admin, const std::string& target) {
  const auto ask_for = [&](std::string_view host) {
    return http_exchange(admin, fmt::format("GET {} HTTP/1.0\r\nHost: {}\r\n\r\n", target, host));
  };
  // The name comes first, because a reverse proxy may need it. If it leads to loopback and is not in admin_names,
  // the daemon refuses it, but that guard is meant for browsers.
  std::string response = ask_for(admin.to_string());
  if (response.starts_with("HTTP/1.1 403 ")) response = ask_for("localhost");
  return response;
}

/// Returns where it has asked, and the response.
std::pair<std::string, std::string> ask_endpoint(const Endpoint& admin, const std::string& target) {
  if (!admin.control.empty()) return {admin.control, ask_control_socket(admin.control, target)};
  try {
    return {admin.address.to_string(), ask_admin_endpoint(admin.address, target)};
  } catch (const std::system_error& error) {
    std::error_code ignored;
    if (error.code() == asio::error::connection_refused && std::filesystem::is_socket(admin.fallback, ignored))
      return {admin.fallback, ask_control_socket(admin.fallback, target)};
    throw std::runtime_error(
        fmt::format("cannot ask the daemon at {}: {}; it must be running with 'admin' in its config, and --admin must "
                    "name that address, or else --control its control socket",
                    admin.address.to_string(), error.code().message()));
  }
}

}  // namespace

Json fetch(const Endpoint& admin, const std::string& target, const std::string& key) {
  const auto [where, response] = ask_endpoint(admin, target);
  const std::size_t body = response.find("\r\n\r\n");
  const std::string_view text = body == std::string::npos ? "" : std::string_view(response).substr(body + 4);
  if (response.starts_with("HTTP/1.1 400 ") && response.find("Allow: GET, HEAD\r\n") < body)
    throw ParseError(text.substr(0, text.find('\n')));
  if (text.starts_with("the pages are "))
    throw std::runtime_error(fmt::format("the daemon at {} is too old for this command; upgrade it", where));
  Json page = body == std::string::npos ? Json() : Json::parse(response.substr(body), nullptr, false);
  if (!page.is_object() || !page.contains(key))
    throw std::runtime_error(fmt::format("what listens on {} is not mesagate's admin endpoint", where));
  return page;
}

std::string percent_encoded(std::string_view text) {
  std::string encoded;
  for (const char letter : text) encoded += fmt::format("%{:02x}", static_cast<unsigned char>(letter));
  return encoded;
}

}  // namespace mesagate::client
