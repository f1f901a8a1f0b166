#include "daemon/upgrade/stored_lists.hpp"

#include "daemon/upgrade/cbor.hpp"

namespace mesagate {

Blob encode_lists(const config::SourceLists& lists) {
  Blob bytes;
  cbor::Writer out(bytes);
  out.put_head(cbor::Type::map, lists.size());
  for (const auto& [path, prefixes] : lists) {
    out.put_text(path);
    out.put_bytes(prefixes->packed());
  }
  return bytes;
}

config::SourceLists decode_lists(Bytes bytes) {
  WireReader wire(bytes);
  cbor::Reader in(wire);
  config::SourceLists lists;
  for (std::size_t left = in.get_length(cbor::Type::map); left != 0 && in.ok(); --left) {
    const std::string path(in.get_text());
    lists[path] = std::make_shared<const PrefixSet>(in.get_bytes());
  }
  if (!in.ok() || !wire.rest().empty()) throw std::runtime_error("the hand-over's lists are damaged");
  return lists;
}

}  // namespace mesagate
