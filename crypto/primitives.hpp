// Keys, random numbers and hashes, all from libsodium.
#pragma once

#include "base/wire.hpp"

namespace mesagate {

/// 256 secret bits, which are wiped when they go.
struct Key {
  static Key random();

  Key() = default;
  Key(const Key&) = default;
  Key& operator=(const Key&) = default;
  ~Key();
  friend bool operator==(const Key&, const Key&) = default;

  std::array<std::uint8_t, 32> bytes{};
};

struct PublicKey {
  friend bool operator==(const PublicKey&, const PublicKey&) = default;
  std::array<std::uint8_t, 32> bytes{};
};

/// A gateway's identity is an X25519 key pair. The private key stays in its file, and others list the public one.
struct KeyPair {
  static KeyPair of(const Key& private_key);

  Key private_key;
  PublicKey public_key;
};

/// The Diffie-Hellman function X25519 (RFC 7748). Nothing if the public key is one that makes the result predictable.
std::optional<Key> shared_secret(const Key& private_key, const PublicKey& public_key);

/// SHA-256 of the parts, one after the other.
Key sha256(std::initializer_list<Bytes> parts);
Key hmac_sha256(Bytes key, std::initializer_list<Bytes> parts);

/// Unpredictable, and never 0.
std::uint64_t random_number();
void fill_at_random(std::span<std::uint8_t> bytes);

/// SipHash-2-4.
class Hasher {
 public:
  /// With a key of its own, so that nobody can choose inputs that collide.
  static Hasher secret();
  /// With a key of zeros, so that every gateway and every release gets the same values.
  static Hasher common();
  /// With the first 16 bytes of this key.
  static Hasher keyed(const Key& key);

  std::uint64_t operator()(Bytes bytes) const;

 private:
  Hasher() = default;
  std::array<std::uint8_t, 16> key_{};
};

}  // namespace mesagate
