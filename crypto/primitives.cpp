#include "crypto/primitives.hpp"

#include <endian.h>
#include <sodium.h>

#include <stdexcept>

namespace mesagate {
namespace {

// A link draws random numbers before it encrypts, so libsodium has picked its fast code by then.
void start_sodium() {
  static const bool started = ::sodium_init() >= 0;
  if (!started) throw std::runtime_error("cannot initialise libsodium");
}

}  // namespace

Key Key::random() {
  start_sodium();
  Key key;
  ::randombytes_buf(key.bytes.data(), key.bytes.size());
  return key;
}

Key::~Key() { ::sodium_memzero(bytes.data(), bytes.size()); }

KeyPair KeyPair::of(const Key& private_key) {
  KeyPair pair{private_key, {}};
  ::crypto_scalarmult_base(pair.public_key.bytes.data(), private_key.bytes.data());
  return pair;
}

std::optional<Key> shared_secret(const Key& private_key, const PublicKey& public_key) {
  Key secret;
  if (::crypto_scalarmult(secret.bytes.data(), private_key.bytes.data(), public_key.bytes.data()) != 0)
    return std::nullopt;
  return secret;
}

Key sha256(std::initializer_list<Bytes> parts) {
  crypto_hash_sha256_state state;
  ::crypto_hash_sha256_init(&state);
  for (const Bytes part : parts) ::crypto_hash_sha256_update(&state, part.data(), part.size());
  Key hash;
  ::crypto_hash_sha256_final(&state, hash.bytes.data());
  return hash;
}

Key hmac_sha256(Bytes key, std::initializer_list<Bytes> parts) {
  crypto_auth_hmacsha256_state state;
  ::crypto_auth_hmacsha256_init(&state, key.data(), key.size());
  for (const Bytes part : parts) ::crypto_auth_hmacsha256_update(&state, part.data(), part.size());
  Key result;
  ::crypto_auth_hmacsha256_final(&state, result.bytes.data());
  return result;
}

std::uint64_t random_number() {
  start_sodium();
  std::uint64_t number = 0;
  while (number == 0) ::randombytes_buf(&number, sizeof number);
  return number;
}

void fill_at_random(std::span<std::uint8_t> bytes) {
  start_sodium();
  ::randombytes_buf(bytes.data(), bytes.size());
}

Hasher Hasher::secret() {
  Hasher hasher = common();
  ::crypto_shorthash_keygen(hasher.key_.data());
  return hasher;
}

Hasher Hasher::common() {
  start_sodium();
  return {};
}

Hasher Hasher::keyed(const Key& key) {
  Hasher hasher = common();
  std::copy_n(key.bytes.begin(), hasher.key_.size(), hasher.key_.begin());
  return hasher;
}

std::uint64_t Hasher::operator()(Bytes bytes) const {
  std::uint64_t hash = 0;
  ::crypto_shorthash_siphash24(reinterpret_cast<std::uint8_t*>(&hash), bytes.data(), bytes.size(), key_.data());
  return le64toh(hash);
}

}  // namespace mesagate
