// The former name of EntryPolicy and its header, for code that was written against an earlier release.
#pragma once

#include "entry_policy.hpp"

namespace mesagate::detail {

template <class Discipline>
using Gate = EntryPolicy<Discipline>;

}  // namespace mesagate::detail
