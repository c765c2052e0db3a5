"""From a system to machine code. Only ``values`` and ``builder`` write LLVM IR; the rest is written on them."""
