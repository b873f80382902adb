"""CUDA expressions, through NVRTC and the emulator, against Python's own arithmetic."""

import math

import numpy as np
import pytest

from tests.cuda.standins import cupy, emulated_gpu

THREADS = 64
TEMPLATE = """
__device__ const int SQUARES[4] = {0, 1, 4, 9};
__device__ __noinline__ double blend(double x, int k) { return x * k + 1; }
extern "C" __global__ void compute(const long long* whole, const double* real, %s* out) {
  const int t = threadIdx.x, lane = t %% 32;
  const long long a = whole[t], b = whole[t ^ 1];
  const int i = a, j = b;
  const unsigned u = a, v = b, all = ~0u;
  const double x = real[t], y = real[t ^ 1];
  const float f = x, g = y;
  %s
}"""


def signed(value, bits=32):
    return (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)


def toward_zero(a, b):
    return abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)


def single(value):
    return float(np.float32(value))


def rounded_down(value):
    near = np.float32(value)
    return float(near if float(near) <= value else np.nextafter(near, np.float32(-np.inf)))


# CUDA, and Python with the same names. `U` is `u` of all the warp's threads, and `whole` is `a` of the block's.
EXACT = {
    "a / j": "toward_zero(a, j)",
    "i % 1000 + a / 7": "i - 1000 * toward_zero(i, 1000) + toward_zero(a, 7)",
    "u / (v >> 20 | 1) + u % 13": "(u // (v >> 20 | 1) + u % 13) % 2**32",
    "(long long)i * j + b / 4": "i * j + toward_zero(b, 4)",
    "__mul64hi(a, b) ^ __umulhi(u, v)": "(a * b >> 64) ^ (u * v >> 32)",
    "(unsigned __int128)a * u + (unsigned long long)b >> 60": "signed((a % 2**128 * u + b % 2**64) >> 60, 64)",
    "(a >> lane) ^ (u << lane) ^ (i >> lane)": "(a >> lane) ^ (u << lane) % 2**32 ^ (i >> lane)",
    "min(i, j) + (long long)max(u, v) + abs(i / 2)": "min(i, j) + max(u, v) + abs(toward_zero(i, 2))",
    "(short)i * (signed char)j + (unsigned char)u": "signed(i, 16) * signed(j, 8) + u % 256",
    "(u >> 5 & 127) | (~v & 0xff00)": "(u >> 5 & 127) | (~v & 0xff00)",
    "__popc(u) + 100 * __popcll(a)": "u.bit_count() + 100 * (a % 2**64).bit_count()",
    "__clz(u >> lane) + 100 * __clzll(u)": "32 - (u >> lane).bit_length() + 100 * (64 - u.bit_length())",
    "__ffs(u << lane)": "((w := (u << lane) % 2**32) & -w).bit_length()",
    "__ffsll(a)": "(a & -a).bit_length()",
    "__brev(u)": "int(f'{u:032b}'[::-1], 2)",
    "__byte_perm(u, v, 0x4321)": "(v << 32 | u) >> 8 & 0xffffffff",
    "__funnelshift_l(u, v, lane)": "(v << 32 | u) << lane >> 32 & 0xffffffff",
    "(i < j && u > v) || x >= y ? 3 : !(f < g)": "3 if (i < j and u > v) or x >= y else not f < g",
    "(long long)x + __double2ll_ru(y) + __float2int_rn(f)": "int(x) + math.ceil(y) + round(f)",
    "(int)(x * 1e10) + (long long)(unsigned)y": "min(max(int(x * 1e10), -(2**31)), 2**31 - 1) + max(int(y), 0)",
    "SQUARES[u % 4] + ((const short*)whole)[t]": "(u % 4) ** 2 + signed(whole[t // 4] >> t % 4 * 16, 16)",
    "[&] { int4 q = ((const int4*)whole)[t / 2]; return q.x ^ q.w; }()": "signed(whole[t & ~1] ^ whole[t | 1] >> 32)",
    "[&] { int own[9]; for (int k = 0; k < 9; k++) own[(k + t) % 9] = k; return own[u % 9]; }()": "(u - t) % 9",
    "__shfl_sync(all, u, v)": "U[v % 32]",
    "__shfl_sync(all, u, 3, 8)": "U[lane // 8 * 8 + 3]",
    "__shfl_up_sync(all, u, 3)": "U[lane - 3] if lane >= 3 else u",
    "__shfl_down_sync(all, u, 5, 16)": "U[lane + 5] if lane % 16 < 11 else u",
    "__shfl_xor_sync(all, a, 9)": "whole[t ^ 9]",
    "lane < 8 ? __ballot_sync(255, u & 1) : 0": "sum(U[k] % 2 << k for k in range(8)) * (lane < 8)",
    "__any_sync(all, t == 3) + 2 * __all_sync(all, t != 40)": "3 * (t < 32)",
    "__syncthreads_and(t < 64) + 2 * __syncthreads_and(t) + 4 * __syncthreads_or(t == 9)": "5",
    "[&] { __shared__ int top; top = 0; __syncthreads(); atomicMax(&top, i); __syncthreads(); return top; }()": (
        "max(map(signed, whole))"
    ),
    "[&] { __shared__ unsigned k; k = 7; __syncthreads(); return atomicCAS(&k, 7 + t, 8 + t); }()": "7 + t",
}
REAL = {
    "x * y + x / y - sqrt(fabs(x))": "x * y + x / y - math.sqrt(abs(x))",
    "f * g - f / g": "single(single(f * g) - single(f / g))",
    "fmin(x, y) + fmaxf(f, __int_as_float(0x7fffffff))": "min(x, y) + f",
    "floor(x) + 2 * ceilf(f)": "math.floor(x) + 2 * math.ceil(f)",
    "rint(y) + 2 * trunc(y)": "round(y) + 2 * int(y)",
    "__double2float_rd(x)": "rounded_down(x)",
    "__fmul_rd(f, g)": "rounded_down(f * g)",
    "(double)a + (float)u": "float(a) + single(u)",
    "copysign(x, y) + blend(y, t)": "math.copysign(x, y) + (y * t + 1)",
    "f * 1e-30f * 1e-12f": "0",  # CuPy compiles with subnormal float32 numbers flushed to 0
    "[&] { __shared__ double s; s = 0; __syncthreads(); atomicAdd(&s, floor(x)); __syncthreads(); return s; }()": (
        "sum(map(math.floor, real))"
    ),
}
CLOSE_DOUBLE = {
    "exp2(x)": "2**x",
    "exp(y)": "math.exp(y)",
    "pow(fabs(x), y)": "abs(x) ** y",
    "log(fabs(x))": "math.log(abs(x))",
    "ldexp(x, lane)": "x * 2**lane",
    "rsqrt(fabs(x))": "abs(x) ** -0.5",
}
CLOSE_SINGLE = {"exp2f(f)": "2**f", "powf(fabsf(f), g / 8)": "abs(f) ** (g / 8)", "logf(fabsf(f))": "math.log(abs(f))"}


def names_of_thread(t, whole, real):
    a, b, x, y = whole[t], whole[t ^ 1], real[t], real[t ^ 1]
    i, j, u, v, f, g = signed(a), signed(b), a % 2**32, b % 2**32, single(x), single(y)
    lane, U = t % 32, [value % 2**32 for value in whole[t // 32 * 32 :]]
    return {**globals(), **locals(), "math": math}


@pytest.mark.parametrize(
    ("cases", "dtype", "tolerance"),
    [(EXACT, "i8", 0), (REAL, "f8", 0), (CLOSE_DOUBLE, "f8", 5e-16), (CLOSE_SINGLE, "f8", 5e-7)],
    ids=["integers", "reals", "functions", "functions in float32"],
)
def test_expressions(cases, dtype, tolerance):
    rng = np.random.default_rng(0)
    whole, real = rng.integers(-(2**62), 2**62, THREADS), rng.uniform(-30, 30, THREADS)
    lines = "\n".join(f"out[{k * THREADS} + t] = {cuda};" for k, cuda in enumerate(cases))
    code = TEMPLATE % ({"i8": "long long", "f8": "double"}[dtype], lines)
    with emulated_gpu():
        kernel = cupy.RawKernel(code, "compute", ("--std=c++17", "--fmad=false", "--device-int128"))
        out = cupy.empty((len(cases), THREADS), dtype)
        kernel((1,), (THREADS,), (cupy.asarray(whole), cupy.asarray(real), out))
        found = out.get()
    threads = [names_of_thread(t, whole.tolist(), real.tolist()) for t in range(THREADS)]
    for row, (cuda, python) in zip(found, cases.items(), strict=True):
        wanted = [eval(python, names) for names in threads]
        assert row.tolist() == (pytest.approx(wanted, rel=tolerance, abs=0) if tolerance else wanted), cuda


def test_cupys_own_kernels_run_too():
    values = np.arange(600.0).reshape(20, 30)
    with emulated_gpu():
        on_device = cupy.asarray(values)
        np.testing.assert_array_equal((on_device[::2].T + 1).sum(axis=1).get(), (values[::2].T + 1).sum(axis=1))
