"""A GPU made of host memory and the CPU, on which the real CuPy runs the PTX that NVRTC makes.

`driver` answers CuPy's calls into CUDA, and `hooks` routes them there. A kernel goes through `ptx` (parsing),
`translate`, `instructions` and `formulas` (to C++) and `build` (g++), and `threads.h` runs its blocks. None of this
can show the final machine code, true concurrency or speed.
"""
