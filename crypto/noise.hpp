// The two handshakes of links, from revision 34 of the Noise specification, on libsodium's primitives.
//
//     Noise_NNpsk0_25519_ChaChaPoly_SHA256        Noise_IK_25519_ChaChaPoly_SHA256
//                                                     <- s
//                                                     ...
//         -> psk, e                                   -> e, es, s, ss
//         <- e, ee                                    <- e, ee, se
//
// A Handshake plays either side. A step that fails returns nothing and spoils the state, so read on a copy.
#pragma once

#include "crypto/primitives.hpp"

namespace mesagate::noise {

inline constexpr std::size_t kTagBytes = 16;

/// Encrypts in place. The last kTagBytes of `text` are room for the tag. Never use a nonce twice with one key.
void seal(const Key& key, std::uint64_t nonce, std::span<std::uint8_t> text, Bytes associated = {});
/// Decrypts in place, and returns the plain text, if it is authentic.
std::optional<Bytes> unseal(const Key& key, std::uint64_t nonce, std::span<std::uint8_t> text, Bytes associated = {});

struct HandshakeResult {
  Key from_initiator;
  Key from_responder;
  std::array<std::uint8_t, 32> hash;
};

/// The SymmetricState of section 5.2. Both patterns make a new key before each encryption, so its nonce is always 0.
class SymmetricState {
 public:
  SymmetricState(std::string_view protocol, Bytes prologue);

  void mix_hash(Bytes bytes);
  void mix_key(Bytes bytes);
  /// MixKeyAndHash(), without the third output, which NNpsk0 replaces before any use.
  void mix_shared_key(const Key& key);
  /// False if the public key is degenerate.
  [[nodiscard]] bool mix_shared_secret(const Key& private_key, const PublicKey& public_key);
  /// Appends to `message`.
  void encrypt_and_hash(Bytes plaintext, Blob& message);
  std::optional<Blob> decrypt_and_hash(Bytes ciphertext);
  [[nodiscard]] HandshakeResult split() const;

 private:
  std::array<std::uint8_t, 32> hash_{};
  Key chaining_key_;
  Key cipher_key_;
};

class Handshake {
 public:
  /// NNpsk0, for gateways that share a key.
  Handshake(const Key& shared_key, Bytes prologue);
  /// IK, for gateways with identities. The initiator knows the responder's public key, and sends its own encrypted.
  /// The responder gives its own public key as `responder`.
  Handshake(const KeyPair& self, const PublicKey& responder, Bytes prologue);

  std::optional<Blob> write_initiation(const Key& ephemeral, Bytes payload);
  /// IK proves only that the initiator has the private key of remote_key(). Whether to trust it is for the caller.
  std::optional<Blob> read_initiation(Bytes message);
  std::optional<Blob> write_response(const Key& ephemeral, Bytes payload);
  std::optional<Blob> read_response(Bytes message);
  [[nodiscard]] HandshakeResult finish() const { return state_.split(); }

  [[nodiscard]] const PublicKey& remote_key() const { return remote_static_; }

 private:
  Blob write_ephemeral(const Key& ephemeral);
  bool read_ephemeral(WireReader& in);

  SymmetricState state_;
  std::optional<KeyPair> static_;  // only in IK
  PublicKey remote_static_;
  Key ephemeral_;
  PublicKey remote_ephemeral_;
};

}  // namespace mesagate::noise
