// PTX's types, and the arithmetic that C++ lacks or leaves undefined. No C++ header: they take longer than a kernel.
#include <fenv.h>
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))

typedef uint8_t u8, b8;
typedef uint16_t u16, b16;
typedef uint32_t u32, b32;
typedef uint64_t u64, b64;
typedef int8_t s8;
typedef int16_t s16;
typedef int32_t s32;
typedef int64_t s64;
typedef __int128 s128;
typedef unsigned __int128 u128;
typedef float f32;
typedef double f64;
typedef bool pred;

struct Fault { const char* what; };
[[noreturn]] __attribute__((noinline, cold)) static void fail(const char* what) { throw Fault{what}; }

template <class T> constexpr int WIDTH = 8 * sizeof(T);
template <class T> constexpr bool SIGNED = (T)-1 < 0;
template <class T> constexpr u64 ALL_BITS = ~0ull >> (64 - WIDTH<T>);

#define as_f32(bits) __builtin_bit_cast(f32, (u32)(bits))
#define as_f64(bits) __builtin_bit_cast(f64, (u64)(bits))
INLINE u64 bits(f32 value) { return __builtin_bit_cast(u32, value); }
INLINE u64 bits(f64 value) { return __builtin_bit_cast(u64, value); }

INLINE f32 flushed(f32 value) { return bits(value) & 0x7f800000 ? value : as_f32(bits(value) & 0x80000000); }
INLINE f64 high_word(f64 value) { return as_f64(bits(value) >> 32 << 32); }
INLINE f32 fused(f32 a, f32 b, f32 c) { return __builtin_fmaf(a, b, c); }
INLINE f64 fused(f64 a, f64 b, f64 c) { return __builtin_fma(a, b, c); }
template <class T> INLINE T saturated(T value) { return value > 1 ? 1 : value > 0 ? value : 0; }

// A NaN loses, and -0 is below +0.
template <class T> INLINE T lesser(T a, T b) { return b != b || a < b || (a == b && __builtin_signbit(a)) ? a : b; }

// The compiler would move arithmetic across a change of the rounding mode, were its operands and result not volatile.
template <class T> INLINE T opaque(T value) {
  volatile T kept = value;
  return kept;
}
template <class T> INLINE T round_to_nearest_after(T value) {
  value = opaque(value);
  fesetround(FE_TONEAREST);
  return value;
}

template <class T, class From> INLINE T clamped(From value) {
  constexpr T most = ALL_BITS<T> >> SIGNED<T>, least = ~most;
  if (value != value) return sizeof(From) == 4 && sizeof(T) < 8 ? 0 : (T)(1ull << (WIDTH<T> - 1));
  return (long double)value >= most ? most : (long double)value <= least ? least : (T)value;
}

template <class T> INLINE T high_half(T a, T b) { return (u128)(s128)a * (u128)(s128)b >> WIDTH<T>; }

template <class T> INLINE T quotient(T a, T b) {
  if (b == 0) fail("an integer was divided by 0");
  return SIGNED<T> && b == (T)-1 ? -a : a / b;
}

template <class T> INLINE T carrying(bool& carry, T a, T b, bool carried) {
  const u128 sum = (u128)(a & ALL_BITS<T>) + (b & ALL_BITS<T>) + carried;
  carry = sum >> WIDTH<T>;
  return sum;
}

template <class T> INLINE T borrowing(bool& borrow, T a, T b, bool borrowed) {
  const u128 difference = (u128)(a & ALL_BITS<T>) - (b & ALL_BITS<T>) - borrowed;
  borrow = difference >> WIDTH<T>;
  return difference;
}

// The highest bit that differs from the sign, or -1.
template <class T> INLINE int highest_bit(T value) {
  const u64 plain = value < 0 ? (T)~value : value;
  return plain ? 63 - __builtin_clzll(plain) : -1;
}

template <class T> INLINE T reversed(T value) {
  u64 all = __builtin_bswap64(value);
  all = (all & 0x0f0f0f0f0f0f0f0f) << 4 | (all >> 4 & 0x0f0f0f0f0f0f0f0f);
  all = (all & 0x3333333333333333) << 2 | (all >> 2 & 0x3333333333333333);
  all = (all & 0x5555555555555555) << 1 | (all >> 1 & 0x5555555555555555);
  return all >> (64 - WIDTH<T>);
}

INLINE u64 low_bits(u32 count) { return count < 64 ? (1ull << count) - 1 : ~0ull; }

template <class T> INLINE T field(T value, u32 position, u32 length) {
  const u64 shifted = (s128)value >> (position < 64 ? position : 64);
  const bool negative = SIGNED<T> && length && length <= 64 && (shifted >> (length - 1) & 1);
  return negative ? shifted | ~low_bits(length) : shifted & low_bits(length);
}

template <class T> INLINE T with_field(T field, T value, u32 position, u32 length) {
  if (position >= 64) return value;
  const u64 mask = low_bits(length) << position;
  return (value & ~mask) | ((u64)field << position & mask);
}

INLINE u32 permuted(u32 low, u32 high, u32 choices) {
  u32 result = 0;
  for (int k = 0; k < 4; k++, choices >>= 4) {
    const s8 byte = ((u64)high << 32 | low) >> 8 * (choices & 7);
    result |= (u32)(u8)(choices & 8 ? byte >> 7 : byte) << 8 * k;
  }
  return result;
}

INLINE u32 by_truth_table(u32 a, u32 b, u32 c, u32 table) {
  u32 result = 0;
  for (int row = 0; row < 8; row++) {
    if (table >> row & 1) result |= (row & 4 ? a : ~a) & (row & 2 ? b : ~b) & (row & 1 ? c : ~c);
  }
  return result;
}
