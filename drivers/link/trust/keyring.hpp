// The long-term keys of one link interface, as the ways in which a handshake can be made with them.
#pragma once

#include <map>
#include <memory>

#include "config/config.hpp"

namespace mesagate::link {

/// Names a credential for as long as its keys and its gateway's name stay the same, also across upgrades.
enum class CredentialId : std::uint64_t {};

/// A shared key, or one of our identities together with one public key of a trusted gateway.
struct Credential {
  struct Identities {
    KeyPair own;
    std::string name;
    PublicKey remote;
    /// These make the tags on handshake frames. Only the two gateways can compute their keys.
    Hasher our_tag;
    Hasher their_tag;
  };

  CredentialId id{};
  Key shared_key{};
  std::optional<Identities> identities{};
};
using CredentialPtr = std::shared_ptr<const Credential>;

class Keyring {
 public:
  Keyring() = default;
  explicit Keyring(const config::Interface& interface);

  /// Empty if the interface has shared keys.
  [[nodiscard]] const std::vector<KeyPair>& identities() const { return identities_; }
  /// Of those for one gateway, the preferred one comes first.
  [[nodiscard]] const std::vector<CredentialPtr>& all() const { return credentials_; }
  [[nodiscard]] bool has(CredentialId id) const;
  [[nodiscard]] bool trusts(const PublicKey& key) const;

  /// What to dial this gateway with. Null if it is not trusted.
  [[nodiscard]] CredentialPtr for_gateway(const std::string& name) const;
  /// The same for the gateway that the config lists at this address.
  [[nodiscard]] CredentialPtr for_address(const std::string& peer) const;
  /// Whether whoever is at the far end of `credential` is welcome here too, whichever identity we have ourselves.
  [[nodiscard]] bool trusts_holder_of(const Credential& credential) const;

 private:
  std::vector<KeyPair> identities_;
  std::vector<CredentialPtr> credentials_;
  std::map<std::string, std::string> names_by_address_;
};

}  // namespace mesagate::link
