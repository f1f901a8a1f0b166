#include "cli/text_table.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "log/text.hpp"

namespace mesagate::client {
namespace {

/// In UTF-8, all bytes of a character but the first begin with the bits 10.
bool starts_character(char byte) { return (static_cast<unsigned char>(byte) & 0xc0U) != 0x80; }

/// fmt knows which characters take two columns, and shows it by how much it pads.
std::size_t width_of(std::string_view text) {
  const std::size_t field = 2 * text.size() + 1;
  return field - (fmt::formatted_size("{:{}}", text, field) - text.size());
}

}  // namespace

std::string text_table(Row headings, std::vector<Row> rows) {
  if (rows.empty()) return {};
  std::vector<bool> flush_right;
  for (std::string& heading : headings) {
    flush_right.push_back(heading.starts_with('>'));
    if (flush_right.back()) heading.erase(0, 1);
  }
  rows.insert(rows.begin(), std::move(headings));
  std::vector<std::size_t> widths(flush_right.size());
  for (Row& row : rows) {
    for (std::size_t column = 0; column < widths.size(); ++column) {
      row[column] = printable(row.at(column));
      widths[column] = std::max(widths[column], width_of(row[column]));
    }
  }
  std::string text = "\n";
  for (const Row& row : rows) {
    for (std::size_t column = 0; column < widths.size(); ++column) {
      const std::string padding(widths[column] - width_of(row[column]), ' ');
      text.append(flush_right[column] ? padding + row[column] : row[column] + padding).append("  ");
    }
    text.erase(text.find_last_not_of(' ') + 1).append("\n");
  }
  return text;
}

std::string_view clipped(std::string_view line, std::size_t columns) {
  std::size_t used = 0;
  for (std::size_t start = 0, end = 1; start < line.size(); start = end++) {
    while (end < line.size() && !starts_character(line[end])) ++end;
    used += width_of(line.substr(start, end - start));
    if (used > columns) return line.substr(0, start);
  }
  return line;
}

}  // namespace mesagate::client
