"""The CUDA backend: CuPy kernels over tiles that stay on the device. Importing its modules imports CuPy."""
