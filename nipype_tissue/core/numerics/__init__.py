"""What the kernels share: compiling and caching, threads, vectors and filters."""
