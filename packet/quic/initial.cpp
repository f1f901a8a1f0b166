#include "packet/quic/initial.hpp"

#include <algorithm>
#include <string>

#include "crypto/aes.hpp"
#include "crypto/primitives.hpp"

namespace mesagate::quic {
namespace {

using Salt = std::array<std::uint8_t, 20>;

// RFC 9001, section 5.2, and RFC 9369, section 3.3.1.
constexpr Salt kSaltV1{0x38, 0x76, 0x2c, 0xf7, 0xf5, 0x59, 0x34, 0xb3, 0x4d, 0x17,
                       0x9a, 0xe6, 0xa4, 0xc8, 0x0c, 0xad, 0xcc, 0xbb, 0x7f, 0x0a};
constexpr Salt kSaltV2{0x0d, 0xed, 0xe3, 0xde, 0xf7, 0x00, 0xa6, 0xdb, 0x81, 0x93,
                       0x81, 0xbe, 0x6e, 0x26, 0x9d, 0xcb, 0xf9, 0xbd, 0x2e, 0xd9};

constexpr std::size_t kMaxNumberBytes = 4;

struct InitialKeys {
  AesBlock payload;
  GcmNonce iv;
  AesBlock header;
};

/// HKDF-Expand-Label (RFC 8446, section 7.1), for an empty context and an output that one round of HKDF gives.
template <std::size_t Size>
std::array<std::uint8_t, Size> expand_label(Bytes secret, const std::string& label) {
  WireBuilder info;
  info.put(std::uint16_t{Size});
  info.put_text("tls13 " + label);
  info.put(std::uint8_t{0});  // the length of the context
  info.put(std::uint8_t{1});  // the round
  std::array<std::uint8_t, Size> result{};
  std::copy_n(hmac_sha256(secret, {info.bytes}).bytes.begin(), Size, result.begin());
  return result;
}

InitialKeys client_keys(const LongPacket& packet) {
  const bool is_v2 = packet.version == Version::v2;
  const Key extracted = hmac_sha256(is_v2 ? kSaltV2 : kSaltV1, {packet.destination_id});
  const auto secret = expand_label<32>(extracted.bytes, "client in");
  const std::string prefix = is_v2 ? "quicv2" : "quic";
  return {expand_label<16>(secret, prefix + " key"), expand_label<12>(secret, prefix + " iv"),
          expand_label<16>(secret, prefix + " hp")};
}

}  // namespace

std::optional<Blob> decrypt_initial(const LongPacket& packet) {
  // A mask hides the packet number and its length. It is made from a sample of the ciphertext (RFC 9001, section 5.4).
  AesBlock sample{};
  const std::size_t sample_offset = packet.number_offset + kMaxNumberBytes;
  if (packet.whole.size() < sample_offset + sample.size()) return std::nullopt;
  std::copy_n(packet.whole.subspan(sample_offset).begin(), sample.size(), sample.begin());
  const InitialKeys keys = client_keys(packet);
  const std::optional<AesBlock> mask = aes_encrypt_block(keys.header, sample);
  if (!mask) return std::nullopt;

  const auto first_byte = static_cast<std::uint8_t>(packet.whole[0] ^ (mask->front() & 0x0fU));
  const std::size_t number_bytes = (first_byte & 3U) + 1;
  const Bytes masked = packet.whole.first(packet.number_offset + number_bytes);
  Blob header(masked.begin(), masked.end());
  header.at(0) = first_byte;
  // Until something has been acknowledged, a client sends its packet numbers in full (RFC 9000, section 17.1).
  GcmNonce nonce = keys.iv;
  for (std::size_t index = 0; index < number_bytes; ++index) {
    std::uint8_t& byte = header.at(packet.number_offset + index);
    byte ^= mask->at(1 + index);
    nonce.at(nonce.size() - number_bytes + index) ^= byte;
  }
  return aes_gcm_open(keys.payload, nonce, header, packet.whole.subspan(header.size()));
}

}  // namespace mesagate::quic
