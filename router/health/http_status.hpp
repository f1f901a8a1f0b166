// The two things that an HTTP probe needs of HTTP/1.1 (RFC 9112): a request, and the status of its response.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace mesagate {

/// A response must give its status within this many bytes.
inline constexpr std::size_t kMaxBytesBeforeStatus = 4096;
inline constexpr int kNotHttp = 0;

std::string http_get(std::string_view authority, std::string_view path);

/// The status of the response that begins with these bytes, or kNotHttp. Nothing if it takes more bytes to tell.
/// Interim responses, such as 103, are passed over.
std::optional<int> http_status_of(std::string_view response);

}  // namespace mesagate
