// A container engine gives a user other than root no capability, unless the program's file names it. The image's file
// names all that a feature may need, but does not make them effective, because the kernel would then refuse to run it
// wherever one of them is withheld. So the program starts with just those that the engine allows, switched off.
#pragma once

namespace mesagate {

/// Makes the permitted capabilities effective. Call before any thread starts.
void use_permitted_capabilities();

}  // namespace mesagate
