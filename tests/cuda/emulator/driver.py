"""CUDA's side of the calls that CuPy makes, under CuPy's names. Everything is done at once, so no stream ever waits.

A call that is missing here reaches the real CUDA, which complains that there is no driver.
"""

import ctypes

from tests.cuda.emulator.hardware import Kernel, gpu
from tests.cuda.emulator.ptx import parse

HOST_TO_DEVICE, DEVICE_TO_HOST = 1, 2
UNREGISTERED, PINNED, IN_DEVICE = range(3)
OUT_OF_MEMORY = 2
ATTRIBUTES = {1: 1024, 8: 48 << 10, 10: 32, 16: 4, 75: 8, 76: 0}
"""By `cudaDeviceAttr`: threads and shared bytes in a block, the warp, multiprocessors, and compute capability 8.0."""


class Driver:
    def __init__(self):
        self._gpu = gpu
        self._handles = [None]  # modules and kernels; CuPy takes 0 for none

    def _handle(self, thing):
        self._handles.append(thing)
        return len(self._handles) - 1

    def _nothing(self, *_):
        return 0

    getDevice = setDevice = _ensure_context = deviceSynchronize = moduleUnload = _nothing
    streamSynchronize = streamIsCapturing = streamDestroy = _nothing
    eventRecord = eventQuery = eventSynchronize = eventDestroy = _nothing

    def eventCreateWithFlags(self, flags):
        return 1

    streamCreateWithFlags = eventCreateWithFlags

    def getDeviceCount(self):
        return int(gpu.present)

    def getDeviceProperties(self, device):
        return {"name": b"Emulated GPU", "major": 8, "minor": 0, "totalGlobalMem": gpu.memory.capacity}

    def deviceGetAttribute(self, attribute, device):
        return ATTRIBUTES.get(attribute, 0)

    def memGetInfo(self):
        return gpu.memory.free, gpu.memory.capacity

    def malloc(self, size):
        from cupy_backends.cuda.api.runtime import CUDARuntimeError

        address = gpu.memory.allocate(size)
        if address is None:
            raise CUDARuntimeError(OUT_OF_MEMORY)
        return address

    def free(self, address):
        self._gpu.memory.release(address)

    def hostAlloc(self, size, flags):
        return gpu.pinned.allocate(size)

    def freeHost(self, address):
        self._gpu.pinned.release(address)

    def pointerGetMemoryType(self, address):
        return IN_DEVICE if gpu.memory.holds(address) else PINNED if gpu.pinned.holds(address) else UNREGISTERED

    def memcpy(self, target, source, size, kind, stream=0):
        if kind == HOST_TO_DEVICE:
            gpu.copies_in += 1
            gpu.bytes_in += size
            gpu.pinned_bytes_in += size * gpu.pinned.holds(source)
        elif kind == DEVICE_TO_HOST:
            gpu.copies_out += 1
            gpu.bytes_out += size
        ctypes.memmove(target, source, size)

    def memset(self, address, value, size, stream=0):
        ctypes.memset(address, value, size)

    memcpyAsync, memsetAsync = memcpy, memset

    def moduleLoadData(self, image):
        return self._handle(parse(image.rstrip(b"\0").decode()))

    def moduleGetFunction(self, module, name):
        return self._handle(Kernel(self._handles[module], name))

    def launchKernel(self, kernel, *terms):
        *shape, shared_bytes, _stream, arguments, _extra = terms
        gpu.launch(self._handles[kernel], shape, shared_bytes, arguments)
