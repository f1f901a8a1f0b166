// Aligned columns for a terminal. Whatever a cell holds is shown as plain text.
#pragma once

#include <string>
#include <vector>

namespace mesagate::client {

using Row = std::vector<std::string>;

/// The table with an empty line before it, or nothing at all if it has no rows. Each row has a cell for each heading.
/// A heading that starts with '>' is set flush right, with its column.
std::string text_table(Row headings, std::vector<Row> rows);

/// As much of a line as fits, counting a column for each character.
std::string_view clipped(std::string_view line, std::size_t columns);

}  // namespace mesagate::client
