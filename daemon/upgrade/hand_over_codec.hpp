// Writes and reads version 2 of the hand-over. Each record is a CBOR map from the names of its fields to their values.
#pragma once

#include "daemon/upgrade/cbor.hpp"
#include "daemon/upgrade/hand_over_fields.hpp"

namespace mesagate::hand_over_v2 {

template <class Value>
concept NamedEnum = requires(Value value) {
  enumerators(value);
};

inline constexpr std::size_t kIpv4Bytes = 4;
inline constexpr std::size_t kIpv6Bytes = 16;

// NOLINTBEGIN(misc-no-recursion): each level is another type, so the types bound the depth
class RecordWriter {
 public:
  explicit RecordWriter(Blob& out) : out_(out) {}

  template <class Value>
  void write(const Value& value) {
    if constexpr (NamedEnum<Value>) {
      const auto all = enumerators(value);
      const auto found = std::ranges::find_if(all, [&](const auto& one) { return one.first == value; });
      if (found == all.end()) throw std::runtime_error("the hand-over has no name for an enumerator");
      out_.put_text(found->second);
    } else if constexpr (WireNumber<Value>) {
      out_.put_unsigned(static_cast<std::uint64_t>(value));
    } else if constexpr (std::is_integral_v<Value>) {
      out_.put_signed(value);
    } else {
      write_record(value);
    }
  }

 private:
  template <class Record>
  void write_record(const Record& record) {
    std::size_t count = 0;
    list_fields(record, [&](std::string_view /*name*/, const auto& /*value*/) { ++count; });
    out_.put_head(cbor::Type::map, count);
    list_fields(record, [this](std::string_view name, const auto& value) {
      out_.put_text(name);
      this->write(value);
    });
  }
  template <class Item>
  void write(const std::vector<Item>& items) {
    out_.put_head(cbor::Type::array, items.size());
    for (const Item& item : items) write(item);
  }
  template <class Value>
  void write(const std::map<std::string, Value>& map) {
    out_.put_head(cbor::Type::map, map.size());
    for (const auto& [name, value] : map) {
      out_.put_text(name);
      write(value);
    }
  }
  template <class Value>
  void write(const std::optional<Value>& value) {
    value ? write(*value) : out_.put_null();
  }
  void write(const ListenerDescriptors& listeners) { write(std::vector<Listener>(listeners.begin(), listeners.end())); }
  void write(bool value) { out_.put_bool(value); }
  void write(double value) { out_.put_double(value); }
  void write(const std::string& text) { out_.put_text(text); }
  void write(const Key& key) { out_.put_bytes(key.bytes); }
  void write(ByteString<const Blob> string) { out_.put_bytes(string.bytes); }
  void write(Duration duration) { out_.put_signed(duration.count()); }
  /// Null stands for never.
  void write(Clock::time_point time) {
    time == Clock::time_point::max() ? out_.put_null() : write(time.time_since_epoch());
  }
  /// 4 or 16 bytes, or 16 and then the scope in 4.
  void write(const Ip& ip) {
    if (ip.scope == 0) return out_.put_bytes(ip.raw());
    WireBuilder scoped;
    scoped.put_bytes(ip.bytes);
    scoped.put(ip.scope);
    out_.put_bytes(scoped.bytes);
  }

  cbor::Writer out_;
};

/// The mirror of RecordWriter. Errors are left in the WireReader.
class RecordReader {
 public:
  explicit RecordReader(WireReader& in) : in_(in) {}

  template <class Value>
  void read(Value& value) {
    if constexpr (NamedEnum<Value>) {
      const std::string_view given = in_.get_text();
      for (const auto& [enumerator, name] : enumerators(value)) {
        if (name == given) value = enumerator;
      }
    } else if constexpr (WireNumber<Value>) {
      const std::uint64_t number = in_.get_unsigned();
      value = static_cast<Value>(number);
      in_.require(static_cast<std::uint64_t>(value) == number);
    } else if constexpr (std::is_integral_v<Value>) {
      const std::int64_t number = in_.get_signed();
      value = static_cast<Value>(number);
      in_.require(value == number);
    } else {
      read_record(value);
    }
  }

 private:
  template <class Record>
  void read_record(Record& record) {
    for (std::size_t left = in_.get_length(cbor::Type::map); left != 0 && in_.ok(); --left) {
      const std::string_view given = in_.get_text();
      bool known = false;
      list_fields(record, [&](std::string_view name, auto& value) {
        if (known || name != given) return;
        known = true;
        this->read(value);
      });
      if (!known) in_.skip();
    }
  }
  template <class Item>
  void read(std::vector<Item>& items) {
    for (std::size_t left = in_.get_length(cbor::Type::array); left != 0 && in_.ok(); --left)
      read(items.emplace_back());
  }
  template <class Value>
  void read(std::map<std::string, Value>& map) {
    for (std::size_t left = in_.get_length(cbor::Type::map); left != 0 && in_.ok(); --left)
      read(map[std::string(in_.get_text())]);
  }
  template <class Value>
  void read(std::optional<Value>& value) {
    value.reset();
    in_.at_null() ? in_.skip() : read(value.emplace());
  }
  void read(ListenerDescriptors& listeners) {
    std::vector<Listener> list;
    read(list);
    listeners.insert(list.begin(), list.end());
  }
  void read(bool& value) { value = in_.get_bool(); }
  void read(double& value) { value = in_.get_double(); }
  void read(std::string& text) { text = in_.get_text(); }
  void read(Key& key) {
    const Bytes bytes = in_.get_bytes();
    in_.require(bytes.size() == key.bytes.size());
    if (in_.ok()) std::copy(bytes.begin(), bytes.end(), key.bytes.begin());
  }
  void read(ByteString<Blob>& string) {
    const Bytes bytes = in_.get_bytes();
    string.bytes.assign(bytes.begin(), bytes.end());
  }
  void read(Duration& duration) {
    duration = Duration(in_.get_signed());
    in_.require(duration >= -HandOver::kLongestTime && duration <= HandOver::kLongestTime);
  }
  void read(Clock::time_point& time) {
    std::optional<Duration> since_boot;
    read(since_boot);
    time = since_boot ? Clock::time_point(*since_boot) : Clock::time_point::max();
  }
  void read(Ip& ip) {
    WireReader bytes(in_.get_bytes());
    ip = Ip::from_bytes(bytes.get_bytes(bytes.rest().size() == kIpv4Bytes ? kIpv4Bytes : kIpv6Bytes));
    if (!bytes.rest().empty()) ip.scope = bytes.get<std::uint32_t>();
    in_.require(bytes.ok() && bytes.rest().empty());
  }

  cbor::Reader in_;
};
// NOLINTEND(misc-no-recursion)

}  // namespace mesagate::hand_over_v2
