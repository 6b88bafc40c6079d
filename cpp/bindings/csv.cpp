// Rows of CSV for the command line. Python takes longer to spell a result than a fit to find it.
#include "module.hpp"

#include <array>
#include <charconv>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <type_traits>
#include <variant>
#include <vector>

namespace beamtrack::bindings {
namespace {

using CsvColumn = std::variant<Dense<double>, Dense<std::int64_t>, Dense<std::uint64_t>, py::list>;

template <class Number, class... Format>
void append_digits(std::string& text, Number value, Format... format) {
  std::array<char, 32> digits;  // The longest double takes 24.
  text.append(digits.data(),
              std::to_chars(digits.data(), digits.data() + digits.size(), value, format...).ptr);
}

/// Spells a double as Python's `repr` does.
void append_real(std::string& text, double value) {
  const double size = std::abs(value);
  if (std::isnan(value)) {
    text += "nan";
  } else if (size >= 1e16 || (size < 1e-4 && size > 0)) {
    append_digits(text, value, std::chars_format::scientific);
  } else {
    append_digits(text, value, std::chars_format::fixed);
    if (value == std::floor(value)) text += ".0";
  }
}

template <class Number>
void append_field(std::string& text, const Dense<Number>& column, std::size_t row) {
  if constexpr (std::is_floating_point_v<Number>) {
    append_real(text, column.data()[row]);
  } else {
    append_digits(text, column.data()[row]);
  }
}

void append_field(std::string& text, const py::list& column, std::size_t row) {
  text += column[row].cast<std::string_view>();
}

CsvColumn column_of(const py::object& values) {
  if (py::isinstance<py::list>(values)) return values.cast<py::list>();
  const auto numbers = values.cast<py::array>();
  if (numbers.ndim() != 1) throw py::value_error("a column must have one axis");
  switch (numbers.dtype().kind()) {
    case 'f':
      return Dense<double>(numbers);
    case 'u':
      return Dense<std::uint64_t>(numbers);
    default:
      return Dense<std::int64_t>(numbers);
  }
}

std::string csv_rows(const std::vector<py::object>& values) {
  const std::size_t rows = values.empty() ? 0 : py::len(values.front());
  std::vector<CsvColumn> columns;
  for (const auto& column : values) {
    if (py::len(column) != rows) throw py::value_error("columns must be of one length");
    columns.push_back(column_of(column));
  }
  std::string text;
  for (std::size_t row = 0; row < rows; ++row) {
    for (const auto& column : columns) {
      std::visit([&](const auto& fields) { append_field(text, fields, row); }, column);
      text += ',';
    }
    text.back() = '\n';
  }
  return text;
}

}  // namespace

void bind_csv(py::module_ module) { module.def("rows", &csv_rows); }

}  // namespace beamtrack::bindings
