// Carries the running lists of `source_file` through an upgrade. They are not in the hand-over's own bytes, because
// nothing is forwarded while those are written and read.
#pragma once

#include "base/wire.hpp"
#include "config/source_files.hpp"

namespace mesagate {

/// A CBOR map from each path to its packed prefixes.
Blob encode_lists(const config::SourceLists& lists);
/// Throws std::runtime_error if the bytes are anything else.
config::SourceLists decode_lists(Bytes bytes);

}  // namespace mesagate
