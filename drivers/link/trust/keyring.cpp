#include "drivers/link/trust/keyring.hpp"

namespace mesagate::link {
namespace {

CredentialId credential_id(std::initializer_list<Bytes> parts) {
  const Key hash = sha256(parts);
  return WireReader(hash.bytes).get<CredentialId>();
}

CredentialPtr shared_credential(const Key& key) {
  return std::make_shared<Credential>(Credential{credential_id({bytes_of("mesagate shared key"), key.bytes}), key});
}

CredentialPtr identity_credential(const KeyPair& own, const std::string& name, const PublicKey& remote) {
  const Key secret = shared_secret(own.private_key, remote).value();  // The config has refused degenerate keys.
  const auto tag_of = [&](const PublicKey& sender) {
    return Hasher::keyed(sha256({bytes_of("mesagate link tag"), secret.bytes, sender.bytes}));
  };
  return std::make_shared<Credential>(Credential{
      .id = credential_id({bytes_of("mesagate identities"), own.public_key.bytes, remote.bytes, bytes_of(name)}),
      .identities = Credential::Identities{own, name, remote, tag_of(own.public_key), tag_of(remote)}});
}

}  // namespace

Keyring::Keyring(const config::Interface& interface) {
  for (const config::KeyFile& file : interface.key_files) credentials_.push_back(shared_credential(file.key));
  for (const config::KeyFile& file : interface.identity_files) identities_.push_back(KeyPair::of(file.key));
  for (const config::TrustedGateway& gateway : interface.trust) {
    for (const HostPorts& address : gateway.addresses) names_by_address_[address.to_string()] = gateway.name;
    for (const KeyPair& own : identities_) {
      for (const PublicKey& key : gateway.keys) credentials_.push_back(identity_credential(own, gateway.name, key));
    }
  }
}

bool Keyring::has(CredentialId id) const {
  return std::ranges::any_of(credentials_, [&](const CredentialPtr& one) { return one->id == id; });
}

bool Keyring::trusts(const PublicKey& key) const {
  return std::ranges::any_of(
      credentials_, [&](const CredentialPtr& one) { return one->identities && one->identities->remote == key; });
}

CredentialPtr Keyring::for_gateway(const std::string& name) const {
  const auto found = std::ranges::find_if(
      credentials_, [&](const CredentialPtr& one) { return !one->identities || one->identities->name == name; });
  return found == credentials_.end() ? nullptr : *found;
}

CredentialPtr Keyring::for_address(const std::string& peer) const {
  const auto found = names_by_address_.find(peer);
  return for_gateway(found == names_by_address_.end() ? "" : found->second);
}

bool Keyring::trusts_holder_of(const Credential& credential) const {
  if (!credential.identities) return has(credential.id);
  return std::ranges::any_of(credentials_, [&](const CredentialPtr& one) {
    return one->identities && one->identities->name == credential.identities->name &&
           one->identities->remote == credential.identities->remote;
  });
}

}  // namespace mesagate::link
