// Both handshakes against the public test vectors of the Cacophony project.
#include "crypto/noise.hpp"

#include <gmock/gmock.h>

#include <fstream>
#include <nlohmann/json.hpp>

#include "tests/support/hex.hpp"

namespace mesagate::test {
namespace {

Key key_from_hex(const std::string& hex) {
  Key key;
  std::copy_n(from_hex(hex).begin(), key.bytes.size(), key.bytes.begin());
  return key;
}

nlohmann::json vector_for(const char* path, const std::string& protocol) {
  const auto file = nlohmann::json::parse(std::ifstream(path));
  for (const auto& vector : file.at("vectors")) {
    if (vector.at("protocol_name") == protocol) return vector;
  }
  throw std::runtime_error("the file has no vector for " + protocol);
}

void expect_messages_of(const nlohmann::json& vector, noise::Handshake initiator, noise::Handshake responder) {
  const auto part = [&](std::size_t message, const char* name) {
    return from_hex(vector.at("messages").at(message).at(name));
  };
  EXPECT_EQ(initiator.write_initiation(key_from_hex(vector.at("init_ephemeral")), part(0, "payload")),
            part(0, "ciphertext"));
  EXPECT_EQ(responder.read_initiation(part(0, "ciphertext")), part(0, "payload"));
  EXPECT_EQ(responder.write_response(key_from_hex(vector.at("resp_ephemeral")), part(1, "payload")),
            part(1, "ciphertext"));
  EXPECT_EQ(initiator.read_response(part(1, "ciphertext")), part(1, "payload"));
  EXPECT_THAT(initiator.finish().hash, testing::ElementsAreArray(from_hex(vector.at("handshake_hash"))));
  for (std::size_t message = 2; message < 6; ++message) {
    const auto direction =
        message % 2 == 0 ? &noise::HandshakeResult::from_initiator : &noise::HandshakeResult::from_responder;
    Blob text = part(message, "payload");
    text.resize(text.size() + noise::kTagBytes);
    noise::seal(initiator.finish().*direction, message / 2 - 1, text);
    EXPECT_EQ(text, part(message, "ciphertext"));
    EXPECT_TRUE(noise::unseal(responder.finish().*direction, message / 2 - 1, text));
  }
}

TEST(Noise, ReproducesThePublicVectorOfNNpsk0) {
  const char* path = std::getenv("MESAGATE_NOISE_VECTORS");  // NOLINT(concurrency-mt-unsafe)
  if (path == nullptr) GTEST_SKIP() << "needs MESAGATE_NOISE_VECTORS, the path of the Cacophony project's test vectors";
  const nlohmann::json vector = vector_for(path, "Noise_NNpsk0_25519_ChaChaPoly_SHA256");
  const auto side = [&](const std::string& name) {
    return noise::Handshake(key_from_hex(vector.at(name + "_psks").at(0)), from_hex(vector.at(name + "_prologue")));
  };
  expect_messages_of(vector, side("init"), side("resp"));
}

TEST(Noise, ReproducesThePublicVectorOfIK) {
  const char* path = std::getenv("MESAGATE_NOISE_IK_VECTORS");  // NOLINT(concurrency-mt-unsafe)
  if (path == nullptr)
    GTEST_SKIP() << "needs MESAGATE_NOISE_IK_VECTORS, the path of the Cacophony project's test vectors";
  const nlohmann::json vector = vector_for(path, "Noise_IK_25519_ChaChaPoly_SHA256");
  const auto side = [&](const std::string& name) {
    return noise::Handshake(KeyPair::of(key_from_hex(vector.at(name + "_static"))),
                            {key_from_hex(vector.at("init_remote_static")).bytes},
                            from_hex(vector.at(name + "_prologue")));
  };
  expect_messages_of(vector, side("init"), side("resp"));
}

}  // namespace
}  // namespace mesagate::test
