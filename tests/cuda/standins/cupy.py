"""The part of CuPy that the backend uses, and no more. Where CuPy would read garbage, this raises."""

from types import SimpleNamespace

import numpy as np

from tests.cuda.standins.hardware import Kernel, gpu

__version__ = "stand-in"


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    pass


class CUDADriverError(RuntimeError):
    pass


class ndarray:
    __array_ufunc__ = None

    def __init__(self, _values):
        self._values = _values

    shape = property(lambda self: self._values.shape)
    dtype = property(lambda self: self._values.dtype)
    size = property(lambda self: self._values.size)
    nbytes = property(lambda self: self._values.nbytes)
    flags = property(lambda self: SimpleNamespace(c_contiguous=self._values.flags.c_contiguous))

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`.")

    def __len__(self):
        return len(self._values)

    def __getitem__(self, part):
        if not isinstance(part, slice):
            raise TypeError("Only slices are views")
        return ndarray(self._values[part])

    def get(self):
        gpu.bytes_out += self.nbytes
        return self._values.copy()

    def set(self, arr):
        if not isinstance(arr, np.ndarray) or arr.dtype != self.dtype:
            raise TypeError(f"Only a NumPy array of {self.dtype} can be set")
        if arr.shape != self.shape or not self.flags.c_contiguous:
            raise ValueError("The shapes differ, or the array is not contiguous")
        gpu.bytes_in += arr.nbytes
        gpu.pinned_bytes_in += arr.nbytes * any(np.may_share_memory(arr, pinned) for pinned in gpu.pinned.values())
        self._values[...] = arr


def _allocate(shape, dtype, pool):
    """Return a device array full of rubbish."""
    values = np.empty(shape, dtype)
    values.reshape(-1).view(np.uint8)[:] = 0xC5  # negative, so that it wins any minimum and is no valid index
    if gpu.memory.take(values, values.nbytes, pool):
        return ndarray(values)
    if pool:
        raise OutOfMemoryError(f"Out of memory allocating {values.nbytes:,} bytes")
    raise MemoryError("std::bad_alloc: out_of_memory")


def _by_rmm(values):
    """Return a copy of what RAPIDS has computed on the device, in memory that RMM took from the driver."""
    array = _allocate(values.shape, values.dtype, pool=False)
    array._values[...] = values
    return array


def empty(shape, dtype):
    return _allocate(shape, dtype, pool=gpu.allocator == "pool")


def zeros(shape, dtype):
    array = empty(shape, dtype)
    array._values.fill(0)
    return array


def copyto(dst, src):
    if not (isinstance(src, ndarray) and (src.shape, src.dtype) == (dst.shape, dst.dtype)):
        raise TypeError("Only a device array of the same shape and type can be copied")
    dst._values[...] = src._values


class RawKernel:
    def __init__(self, _kernel):
        self._kernel = _kernel

    def __call__(self, grid, block, args):
        for value in args:
            if not (isinstance(value, np.generic) or (isinstance(value, ndarray) and value.flags.c_contiguous)):
                raise TypeError(f"{self._kernel.name} got {type(value)}: not a NumPy scalar or contiguous device array")
        (grid,), (block,) = grid, block
        self._kernel(grid, block, [value._values if isinstance(value, ndarray) else value for value in args])


class RawModule:
    def __init__(self, *, code, options):
        if not isinstance(options, tuple):
            raise TypeError("options must be a tuple")
        self._code = code

    def get_function(self, name):
        return RawKernel(Kernel(self._code, name))


class MemoryPool:
    def free_all_blocks(self):
        gpu.memory.release()

    def get_limit(self):
        return gpu.pool_limit

    def total_bytes(self):
        return gpu.memory.pool_bytes


def get_default_memory_pool():
    return MemoryPool()


def _set_allocator(allocator):
    gpu.allocator = allocator


def _properties(device):
    return {"name": b"Emulated GPU", "major": 8, "minor": 0, "totalGlobalMem": gpu.memory.capacity}


cuda = SimpleNamespace(
    get_allocator=lambda: gpu.allocator,
    set_allocator=_set_allocator,
    driver=SimpleNamespace(CUDADriverError=CUDADriverError),
    memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
    runtime=SimpleNamespace(
        CUDARuntimeError=CUDARuntimeError,
        deviceSynchronize=lambda: None,
        getDeviceCount=lambda: 1,
        getDeviceProperties=_properties,
        memGetInfo=lambda: (gpu.memory.free, gpu.memory.capacity),
    ),
)
