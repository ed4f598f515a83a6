// What generated code may call. Each helper means what its namesake in kernels/cpu/primitives.py does.

typedef long long int64;
typedef unsigned long long uint64;
typedef unsigned int uint32;
typedef double float64;

#define HELPER __device__ inline
#define KERNEL extern "C" __global__ void

struct Complex { double real, imag; };

HELPER Complex complex(double real, double imag) { return Complex{real, imag}; }
HELPER Complex operator+(Complex x, Complex y) { return complex(x.real + y.real, x.imag + y.imag); }
HELPER Complex operator-(Complex x, Complex y) { return complex(x.real - y.real, x.imag - y.imag); }
HELPER Complex operator-(Complex x) { return complex(-x.real, -x.imag); }
HELPER Complex operator*(Complex x, Complex y) {
    return complex(x.real * y.real - x.imag * y.imag, x.real * y.imag + x.imag * y.real);
}
HELPER Complex divide_complex(Complex x, Complex y) {
    double norm = y.real * y.real + y.imag * y.imag;
    return complex((x.real * y.real + x.imag * y.imag) / norm, (x.imag * y.real - x.real * y.imag) / norm);
}
HELPER double magnitude(Complex x) { return sqrt(x.real * x.real + x.imag * x.imag); }

template <class T> HELPER bool equal(T x, T y) { return x == y || (x != x && y != y); }
template <class T> HELPER bool less(T x, T y) { return x < y || (y != y && x == x); }
template <class T> HELPER T least(T x, T y) { return less(y, x) ? y : x; }
template <class T> HELPER T greatest(T x, T y) { return less(x, y) ? y : x; }
HELPER int64 sign(double x) { return int64(x > 0) - int64(x < 0); }
HELPER double round_away(double x) { return round(x); }

// A kernel cannot raise. It notes the fault and goes on, and the host raises when it has finished.
enum { OVERFLOWED = 1, DIVIDED_BY_ZERO = 2 };

HELPER int64 unless(bool failed, int64 value, int* fault, int kind = OVERFLOWED) {
    if (failed) atomicOr(fault, kind);
    return value;
}
HELPER int64 checked_add(int64 x, int64 y, int* fault) {
    int64 sum = uint64(x) + uint64(y);
    return unless(((x ^ sum) & (y ^ sum)) < 0, sum, fault);
}
HELPER int64 checked_subtract(int64 x, int64 y, int* fault) {
    int64 difference = uint64(x) - uint64(y);
    return unless(((x ^ y) & (x ^ difference)) < 0, difference, fault);
}
HELPER int64 checked_multiply(int64 x, int64 y, int* fault) {
    int64 product = uint64(x) * uint64(y);
    return unless(__mul64hi(x, y) != product >> 63, product, fault);
}
HELPER int64 checked_divide(int64 x, int64 y, int* fault) {
    if (y == 0) return unless(true, 0, fault, DIVIDED_BY_ZERO);
    return y == -1 ? checked_subtract(0, x, fault) : x / y;
}
HELPER int64 checked_remainder(int64 x, int64 y, int* fault) {
    return uint64(x) - uint64(checked_divide(x, y, fault)) * uint64(y);
}
HELPER int64 checked_absolute(int64 x, int* fault) { return x < 0 ? checked_subtract(0, x, fault) : x; }
HELPER int64 checked_round(double x, int* fault) {
    bool fits = x >= -9223372036854775808.0 && x < 9223372036854775808.0;
    return unless(!fits, fits ? int64(rint(x)) : 0, fault);
}

#define add_exact(x, y) checked_add(x, y, fault)
#define subtract_exact(x, y) checked_subtract(x, y, fault)
#define multiply_exact(x, y) checked_multiply(x, y, fault)
#define divide_exact(x, y) checked_divide(x, y, fault)
#define remainder_exact(x, y) checked_remainder(x, y, fault)
#define absolute_exact(x) checked_absolute(x, fault)
#define round_exact(x) checked_round(x, fault)

// Every generated kernel starts with these parameters, and passes them to the operators.
#define CONTEXT const int64* integers, const double* reals, int* fault
#define IN_CONTEXT integers, reals, fault

// An array, or with a step of 0 a single value that stands for all.
#define STEPPED(Type, name) const Type* name, int64 name##_step
#define AT(name, position) name[(position) & name##_step]

HELPER int64 thread_number() { return int64(blockIdx.x) * blockDim.x + threadIdx.x; }

// The first position in [low, high) whose element is not below the value.
template <class T> HELPER int64 first_at_least(const T* sorted, int64 low, int64 high, T value) {
    while (low < high) {
        int64 middle = low + (high - low) / 2;
        if (sorted[middle] < value) low = middle + 1; else high = middle;
    }
    return low;
}

// Which of `count` segments holds the position. One thread for each position balances any degrees.
HELPER int64 segment_of(const int64* offsets, int64 count, int64 position) {
    return first_at_least(offsets, 0, count + 1, position + 1) - 1;
}

// Where a row holds a column, or -1.
HELPER int64 find_entry(const int64* offsets, const uint32* columns, int64 row, uint32 column) {
    int64 place = first_at_least(columns, offsets[row], offsets[row + 1], column);
    return place < offsets[row + 1] && columns[place] == column ? place : -1;
}
