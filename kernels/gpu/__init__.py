"""The CUDA kernels. Only `device.find_cupy` imports CuPy."""
