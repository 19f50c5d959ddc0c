"""What everything rests on: units, errors, strict schemas, files, chance, and compiling kernels."""
