#include "crypto/noise.hpp"

#include <endian.h>
#include <sodium.h>

#include <algorithm>
#include <cstring>
#include <tuple>

namespace mesagate::noise {
namespace {

std::array<std::uint8_t, 12> nonce_bytes(std::uint64_t nonce) {
  std::array<std::uint8_t, 12> bytes{};
  nonce = htole64(nonce);
  std::memcpy(&bytes[4], &nonce, sizeof nonce);
  return bytes;
}

/// The first two outputs of Noise's HKDF (section 4.3).
std::pair<Key, Key> hkdf(const Key& chaining_key, Bytes input) {
  const Key extracted = hmac_sha256(chaining_key.bytes, {input});
  const Key first = hmac_sha256(extracted.bytes, {bytes_of("\x01")});
  return {first, hmac_sha256(extracted.bytes, {first.bytes, bytes_of("\x02")})};
}

}  // namespace

void seal(const Key& key, std::uint64_t nonce, std::span<std::uint8_t> text, Bytes associated) {
  ::crypto_aead_chacha20poly1305_ietf_encrypt(text.data(), nullptr, text.data(), text.size() - kTagBytes,
                                              associated.data(), associated.size(), nullptr, nonce_bytes(nonce).data(),
                                              key.bytes.data());
}

std::optional<Bytes> unseal(const Key& key, std::uint64_t nonce, std::span<std::uint8_t> text, Bytes associated) {
  if (text.size() < kTagBytes) return std::nullopt;
  const int forged = ::crypto_aead_chacha20poly1305_ietf_decrypt(text.data(), nullptr, nullptr, text.data(),
                                                                 text.size(), associated.data(), associated.size(),
                                                                 nonce_bytes(nonce).data(), key.bytes.data());
  if (forged != 0) return std::nullopt;
  return text.first(text.size() - kTagBytes);
}

// A protocol name that fits the hash is padded, and only a longer one is hashed.
SymmetricState::SymmetricState(std::string_view protocol, Bytes prologue) {
  if (protocol.size() <= hash_.size()) {
    std::copy(protocol.begin(), protocol.end(), hash_.begin());
  } else {
    hash_ = sha256({bytes_of(protocol)}).bytes;
  }
  chaining_key_.bytes = hash_;
  mix_hash(prologue);
}

void SymmetricState::mix_hash(Bytes bytes) { hash_ = sha256({hash_, bytes}).bytes; }

void SymmetricState::mix_key(Bytes bytes) { std::tie(chaining_key_, cipher_key_) = hkdf(chaining_key_, bytes); }

void SymmetricState::mix_shared_key(const Key& key) {
  mix_key(key.bytes);
  mix_hash(cipher_key_.bytes);
}

bool SymmetricState::mix_shared_secret(const Key& private_key, const PublicKey& public_key) {
  const std::optional<Key> secret = shared_secret(private_key, public_key);
  if (secret) mix_key(secret->bytes);
  return secret.has_value();
}

void SymmetricState::encrypt_and_hash(Bytes plaintext, Blob& message) {
  const std::size_t start = message.size();
  message.resize(start + plaintext.size() + kTagBytes);
  const auto text = std::span(message).subspan(start);
  std::copy(plaintext.begin(), plaintext.end(), text.begin());
  seal(cipher_key_, 0, text, hash_);
  mix_hash(text);
}

std::optional<Blob> SymmetricState::decrypt_and_hash(Bytes ciphertext) {
  Blob text(ciphertext.begin(), ciphertext.end());
  if (!unseal(cipher_key_, 0, text, hash_)) return std::nullopt;
  mix_hash(ciphertext);
  text.resize(text.size() - kTagBytes);
  return text;
}

HandshakeResult SymmetricState::split() const {
  const auto [first, second] = hkdf(chaining_key_, {});
  return {first, second, hash_};
}

Handshake::Handshake(const Key& shared_key, Bytes prologue) : state_("Noise_NNpsk0_25519_ChaChaPoly_SHA256", prologue) {
  state_.mix_shared_key(shared_key);
}

Handshake::Handshake(const KeyPair& self, const PublicKey& responder, Bytes prologue)
    : state_("Noise_IK_25519_ChaChaPoly_SHA256", prologue), static_(self), remote_static_(responder) {
  state_.mix_hash(responder.bytes);
}

std::optional<Blob> Handshake::write_initiation(const Key& ephemeral, Bytes payload) {
  Blob message = write_ephemeral(ephemeral);
  if (static_) {
    if (!state_.mix_shared_secret(ephemeral_, remote_static_)) return std::nullopt;            // es
    state_.encrypt_and_hash(static_->public_key.bytes, message);                               // s
    if (!state_.mix_shared_secret(static_->private_key, remote_static_)) return std::nullopt;  // ss
  }
  state_.encrypt_and_hash(payload, message);
  return message;
}

std::optional<Blob> Handshake::read_initiation(Bytes message) {
  WireReader in(message);
  if (!read_ephemeral(in)) return std::nullopt;
  if (static_) {
    const Bytes sealed_key = in.get_bytes(remote_static_.bytes.size() + kTagBytes);
    if (!in.ok() || !state_.mix_shared_secret(static_->private_key, remote_ephemeral_)) return std::nullopt;  // es
    const std::optional<Blob> key = state_.decrypt_and_hash(sealed_key);                                      // s
    if (!key) return std::nullopt;
    std::ranges::copy(*key, remote_static_.bytes.begin());
    if (!state_.mix_shared_secret(static_->private_key, remote_static_)) return std::nullopt;  // ss
  }
  return state_.decrypt_and_hash(in.rest());
}

std::optional<Blob> Handshake::write_response(const Key& ephemeral, Bytes payload) {
  Blob message = write_ephemeral(ephemeral);
  if (!state_.mix_shared_secret(ephemeral_, remote_ephemeral_)) return std::nullopt;          // ee
  if (static_ && !state_.mix_shared_secret(ephemeral_, remote_static_)) return std::nullopt;  // se
  state_.encrypt_and_hash(payload, message);
  return message;
}

std::optional<Blob> Handshake::read_response(Bytes message) {
  WireReader in(message);
  if (!read_ephemeral(in)) return std::nullopt;
  if (!state_.mix_shared_secret(ephemeral_, remote_ephemeral_)) return std::nullopt;                       // ee
  if (static_ && !state_.mix_shared_secret(static_->private_key, remote_ephemeral_)) return std::nullopt;  // se
  return state_.decrypt_and_hash(in.rest());
}

// With a pre-shared key, each `e` is mixed into the key as well as into the hash (section 9.2).
Blob Handshake::write_ephemeral(const Key& ephemeral) {
  ephemeral_ = ephemeral;
  const PublicKey key = KeyPair::of(ephemeral).public_key;
  state_.mix_hash(key.bytes);
  if (!static_) state_.mix_key(key.bytes);
  return {key.bytes.begin(), key.bytes.end()};
}

bool Handshake::read_ephemeral(WireReader& in) {
  std::ranges::copy(in.get_bytes(remote_ephemeral_.bytes.size()), remote_ephemeral_.bytes.begin());
  if (!in.ok()) return false;
  state_.mix_hash(remote_ephemeral_.bytes);
  if (!static_) state_.mix_key(remote_ephemeral_.bytes);
  return true;
}

}  // namespace mesagate::noise
