"""Machine code, written with LLVM: the only part of the package that knows the processor."""
