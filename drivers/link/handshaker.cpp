#include "drivers/link/handshaker.hpp"

#include "base/parse.hpp"

namespace mesagate::link {
namespace {

constexpr std::size_t kHandshakeHeaderBytes = 6;
constexpr std::size_t kPayloadBytes = 96;  // padded, so that no answer is larger than its question
constexpr std::size_t kMaxAttempts = 4096;
constexpr std::size_t kMaxResponses = 256;
// With identities, an initiation repeats its incarnation and serial in the clear before its tag, so that a replay is
// known without a Diffie-Hellman operation.
constexpr std::size_t kInitiationTrailerBytes = 16 + kFilterTagBytes;

std::optional<HandshakePayload> decode_payload(Bytes payload, Version highest) {
  WireReader in(payload);
  HandshakePayload fields{in.get_up_to(HandshakeKind::renewal),
                          in.get<std::uint64_t>(),
                          {in.get<GatewayId>(), in.get<std::uint64_t>(), std::string(in.get_text())}};
  if (!in.ok() || fields.sender.gateway == GatewayId{} || !is_name(fields.sender.name)) return std::nullopt;
  if (!in.rest().empty()) fields.version = std::clamp(in.get<Version>(), Version::oldest, highest);
  if (LinkFeatures::of(fields.version).several_paths) fields.path = in.get<PathId>();
  return in.ok() ? std::optional(fields) : std::nullopt;
}

Blob handshake_frame(FrameType type, KeyId attempt, Bytes message) {
  WireBuilder out;
  out.put(kHandshakeVersion);
  out.put(type);
  out.put(attempt);
  out.put_bytes(message);
  return std::move(out.bytes);
}

Blob prologue_for(KeyId attempt) {
  WireBuilder prologue;
  prologue.put_bytes(bytes_of("mesagate link"));
  prologue.put(kHandshakeVersion);
  prologue.put(attempt);
  return std::move(prologue.bytes);
}

/// The Noise message in a frame, or nothing if the frame is too short.
Bytes message_in(Bytes frame, std::size_t trailer_bytes) {
  if (frame.size() < kHandshakeHeaderBytes + trailer_bytes) return {};
  return frame.first(frame.size() - trailer_bytes).subspan(kHandshakeHeaderBytes);
}

// Neighbours are known by their incarnation, which the sender chooses. Hashing it with the name that the sender has
// proved keeps one trusted gateway from passing for another's path.
NodeInfo bind_to_identity(NodeInfo node) {
  WireBuilder numbers;
  numbers.put(node.gateway);
  numbers.put(node.incarnation);
  const Key hash = sha256({numbers.bytes, bytes_of(node.name)});
  node.incarnation = WireReader(hash.bytes).get<Incarnation>();
  return node;
}

LinkKeys derive_link_keys(const noise::Handshake& state, const Credential& credential, NodeInfo node, Version version,
                          PathId path, bool initiator) {
  const noise::HandshakeResult result = state.finish();
  const auto id = WireReader(result.hash).get<KeyId>();
  return {std::move(node),
          {id, initiator ? result.from_initiator : result.from_responder, version},
          {id, initiator ? result.from_responder : result.from_initiator, version},
          path,
          credential.id};
}

}  // namespace

void Handshaker::configure(NodeInfo self, Keyring keyring) {
  self_ = std::move(self);
  keyring_ = std::move(keyring);
  std::erase_if(attempts_, [&](const Attempt& attempt) { return !keyring_.has(attempt.credential->id); });
  std::erase_if(allowances_, [&](const auto& one) { return keyring_.for_gateway(one.first) == nullptr; });
}

Blob Handshaker::encode_payload(HandshakeKind kind, std::uint64_t serial, PathId path) const {
  WireBuilder out;
  out.put(kind);
  out.put(serial);
  out.put(self_.gateway);
  out.put(self_.incarnation);
  out.put_text(self_.name);
  if (highest_ > kHandshakeVersion) {
    out.put(highest_);
    out.put(path);
  }
  out.bytes.resize(kPayloadBytes);
  return std::move(out.bytes);
}

Blob Handshaker::initiate(const CredentialPtr& credential, HandshakeKind kind, PathId path, std::string label,
                          Clock::time_point now) {
  if (attempts_.size() == kMaxAttempts) attempts_.pop_front();
  const auto id = static_cast<KeyId>(random_number());
  const Blob payload = encode_payload(kind, ++last_serial_, path);
  const auto& identities = credential->identities;
  noise::Handshake state = identities ? noise::Handshake(identities->own, identities->remote, prologue_for(id))
                                      : noise::Handshake(credential->shared_key, prologue_for(id));
  WireBuilder message;
  message.bytes = state.write_initiation(Key::random(), payload).value();  // The config has refused degenerate keys.
  attempts_.push_back({id, std::move(label), credential, state, now, {}});
  if (!identities) return handshake_frame(FrameType::initiation, id, message.bytes);
  message.put(self_.incarnation);
  message.put(last_serial_);
  Blob frame = handshake_frame(FrameType::initiation, id, message.bytes);
  append_tag(*identities, frame);
  return frame;
}

const std::string* Handshaker::label_of(KeyId attempt) const {
  const auto found = std::ranges::find(attempts_, attempt, &Attempt::id);
  return found == attempts_.end() ? nullptr : &found->label;
}

Handshaker::Reading<Handshaker::Initiation> Handshaker::read_initiation(const FrameHeader& header, Bytes frame,
                                                                        Clock::time_point now) {
  return keyring_.identities().empty() ? read_with_shared_keys(header.key, frame)
                                       : read_with_identities(header.key, frame, now);
}

Handshaker::Reading<Handshaker::Initiation> Handshaker::read_with_shared_keys(KeyId attempt, Bytes frame) {
  for (const CredentialPtr& credential : keyring_.all()) {
    noise::Handshake state(credential->shared_key, prologue_for(attempt));
    const auto payload = state.read_initiation(message_in(frame, 0));
    if (!payload) continue;
    auto fields = decode_payload(*payload, highest_);
    if (!fields) return DropReason::malformed;
    if (!serials_.accept(fields->sender.incarnation, fields->serial)) return DropReason::replayed;
    return Initiation{std::move(*fields), attempt, state, credential};
  }
  return DropReason::unauthenticated;
}

// The cheap checks come first. A replay is refused before it can take from its gateway's allowance.
Handshaker::Reading<Handshaker::Initiation> Handshaker::read_with_identities(KeyId attempt, Bytes frame,
                                                                             Clock::time_point now) {
  const Bytes message = message_in(frame, kInitiationTrailerBytes);
  if (message.empty()) return DropReason::unauthenticated;
  const CredentialPtr credential = find_by_tag(keyring_.all(), frame);
  if (!credential || !credential->identities) return read_from_stranger(attempt, message, now);
  const Credential::Identities& identities = *credential->identities;
  Allowance& allowance = allowances_[identities.name];
  WireReader trailer(frame.last(kInitiationTrailerBytes));
  const auto incarnation = trailer.get<Incarnation>();
  const auto serial = trailer.get<std::uint64_t>();
  if (!allowance.serials.accept(incarnation, serial)) return DropReason::replayed;
  if (!allowance.rate.take(now)) return DropReason::link_limit;

  noise::Handshake state(identities.own, identities.own.public_key, prologue_for(attempt));
  const auto payload = state.read_initiation(message);
  if (!payload || state.remote_key() != identities.remote) return DropReason::unauthenticated;
  auto fields = decode_payload(*payload, highest_);
  if (!fields || fields->sender.incarnation != incarnation || fields->serial != serial) return DropReason::malformed;
  if (fields->sender.name != identities.name)
    return RefusedKey{identities.remote, fields->sender.name, identities.name};
  fields->sender = bind_to_identity(std::move(fields->sender));
  return Initiation{std::move(*fields), attempt, state, credential};
}

Handshaker::Reading<Handshaker::Initiation> Handshaker::read_from_stranger(KeyId attempt, Bytes message,
                                                                           Clock::time_point now) {
  if (!strangers_.take(now)) return DropReason::unauthenticated;
  for (const KeyPair& own : keyring_.identities()) {
    noise::Handshake state(own, own.public_key, prologue_for(attempt));
    const auto payload = state.read_initiation(message);
    const auto fields = payload ? decode_payload(*payload, highest_) : std::nullopt;
    // A trusted key gets here only if someone on the way has damaged the tag.
    if (fields && !keyring_.trusts(state.remote_key())) return RefusedKey{state.remote_key(), fields->sender.name};
  }
  return DropReason::unauthenticated;
}

std::optional<std::pair<LinkKeys, Blob>> Handshaker::respond(Initiation initiation) const {
  const Blob payload = encode_payload(initiation.kind, 0, initiation.path);
  const auto message = initiation.state.write_response(Key::random(), payload);
  if (!message) return std::nullopt;
  const Credential& credential = *initiation.credential;
  Blob frame = handshake_frame(FrameType::response, initiation.attempt, *message);
  if (credential.identities) append_tag(*credential.identities, frame);
  return std::pair(derive_link_keys(initiation.state, credential, std::move(initiation.sender), initiation.version,
                                    initiation.path, false),
                   std::move(frame));
}

Handshaker::Reading<Handshaker::Completion> Handshaker::read_response(const FrameHeader& header, Bytes frame) {
  const auto attempt = std::ranges::find(attempts_, header.key, &Attempt::id);
  if (attempt == attempts_.end()) return DropReason::unauthenticated;
  const auto& identities = attempt->credential->identities;
  if (identities && !find_by_tag({&attempt->credential, 1}, frame)) return DropReason::unauthenticated;
  if (identities && std::exchange(attempt->answered, true)) return DropReason::replayed;

  noise::Handshake state = attempt->state;
  const Bytes message = message_in(frame, identities ? kFilterTagBytes : 0);
  const auto payload = state.read_response(message);
  if (!payload) return DropReason::unauthenticated;
  auto fields = decode_payload(*payload, highest_);
  if (!fields) return DropReason::malformed;
  if (identities && fields->sender.name != identities->name)
    return RefusedKey{identities->remote, fields->sender.name, identities->name};
  NodeInfo node = identities ? bind_to_identity(std::move(fields->sender)) : std::move(fields->sender);
  Completion completion{
      derive_link_keys(state, *attempt->credential, std::move(node), fields->version, fields->path, true),
      attempt->label, attempt->started};
  if (attempt->completed.size() == kMaxResponses) return DropReason::link_limit;
  if (!attempt->completed.insert(completion.link_keys.sending.id).second) return DropReason::replayed;
  return completion;
}

void Handshaker::expire(Clock::time_point now) {
  while (!attempts_.empty() && attempts_.front().started + kAttemptLife <= now) attempts_.pop_front();
}

}  // namespace mesagate::link
