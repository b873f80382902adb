"""The CUDA backend: CuPy kernels, cuGraph and cuDF."""
