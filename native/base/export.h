#pragma once

// Everything else is hidden.
#define MDTOOL_EXPORT __attribute__((visibility("default")))
