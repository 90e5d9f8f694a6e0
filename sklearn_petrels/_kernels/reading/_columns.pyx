"""Convert the columns of a frame to rows of doubles, reading the frame's buffers directly."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport NAN
from libc.stdint cimport (
    int8_t, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t, uintptr_t
)
from libc.string cimport memcpy

# Consecutive cells of one column. `FIELDS` in _input/readers/dataframe/buffers.py describes the
# fields, in the same order.
cdef struct Buffer:
    int64_t column, start, stop, kind, size, data, stride, nulls, nulls_are_bits, offset

ctypedef fused cell:
    double
    float
    int8_t
    int16_t
    int32_t
    int64_t
    uint8_t
    uint16_t
    uint32_t
    uint64_t


cdef inline int bit(int64_t address, int64_t i) noexcept nogil:
    return ((<const uint8_t*> <uintptr_t> address)[i >> 3] >> (i & 7)) & 1


cdef inline void load(cell x, Buffer b, int64_t first, int n, double* out) noexcept nogil:
    cdef int i
    cdef const char* data = <const char*> <uintptr_t> b.data + first * b.stride
    for i in range(n):  # by memcpy, since the cells need not be aligned
        memcpy(&x, data + i * b.stride, sizeof(x))
        out[i] = <double> x


cdef void convert(Buffer b, int64_t first, int n, double* out) noexcept nogil:
    cdef int i
    if b.size == 0:
        for i in range(n):
            out[i] = bit(b.data, first + i)
    elif b.kind == c"f":
        if b.size == 8: load[double](0, b, first, n, out)
        else: load[float](0, b, first, n, out)
    elif b.kind == c"i":
        if b.size == 8: load[int64_t](0, b, first, n, out)
        elif b.size == 4: load[int32_t](0, b, first, n, out)
        elif b.size == 2: load[int16_t](0, b, first, n, out)
        else: load[int8_t](0, b, first, n, out)
    elif b.size == 8: load[uint64_t](0, b, first, n, out)
    elif b.size == 4: load[uint32_t](0, b, first, n, out)
    elif b.size == 2: load[uint16_t](0, b, first, n, out)
    else: load[uint8_t](0, b, first, n, out)


cdef void set_nulls_to_nan(Buffer b, int64_t first, int n, double* out) noexcept nogil:
    cdef double factor[2]  # multiply instead of branching: random nulls defeat branch prediction
    cdef const uint8_t* nulls = <const uint8_t*> <uintptr_t> b.nulls
    cdef int i
    factor[0], factor[1] = NAN, 1
    if b.nulls_are_bits:
        for i in range(n):
            out[i] *= factor[bit(b.nulls, first + i)]
    else:
        for i in range(n):
            out[i] *= factor[nulls[first + i] == 0]


def gather(const Buffer[::1] buffers, int64_t start, double[:, ::1] out, double[:, ::1] tile):
    """Write the rows from `start` on into `out`, with NaN for nulls.

    The values are transposed through `tile`, which has one row for each column of `out` and
    should fit in the L1 cache.
    """
    cdef int64_t row = start, stop = start + out.shape[0], first, last, end
    cdef Py_ssize_t i, j, k, width = out.shape[1], height = tile.shape[1]
    cdef double* cells
    cdef const double* source
    cdef Buffer b
    with nogil:
        while row < stop:
            end = min(row + height, stop)
            for k in range(buffers.shape[0]):
                b = buffers[k]
                first, last = max(row, b.start), min(end, b.stop)
                if first < last:
                    cells = &tile[b.column, first - row]
                    convert(b, first - b.start + b.offset, last - first, cells)
                    if b.nulls:
                        set_nulls_to_nan(b, first - b.start + b.offset, last - first, cells)
            for i in range(end - row):
                cells, source = &out[row - start + i, 0], &tile[0, i]
                for j in range(width):
                    cells[j] = source[j * height]
            row = end


# The Arrow C stream interface, through which polars and pyarrow expose their buffers.

cdef struct ArrowArray:
    int64_t length, null_count, offset, n_buffers, n_children
    const void** buffers
    void* children
    void* dictionary
    void (*release)(ArrowArray*) noexcept
    void* private_data

cdef struct ArrowArrayStream:
    void* get_schema
    int (*get_next)(ArrowArrayStream*, ArrowArray*) noexcept
    void* get_last_error
    void* release
    void* private_data


cdef class ArrowChunk:
    """The next chunk of a numeric or boolean stream. Its addresses are valid while it exists."""

    cdef ArrowArray array
    cdef readonly int64_t length, offset, data, nulls

    def __cinit__(self, capsule):
        cdef ArrowArrayStream* stream = <ArrowArrayStream*> PyCapsule_GetPointer(
            capsule, "arrow_array_stream"
        )
        if stream.get_next(stream, &self.array) != 0:
            raise ValueError("A column of X could not be read through Arrow.")
        if self.array.release == NULL:
            raise ValueError("A column of X ended before its last row.")
        self.length, self.offset = self.array.length, self.array.offset
        self.data = <uintptr_t> self.array.buffers[1]
        self.nulls = <uintptr_t> self.array.buffers[0] if self.array.null_count else 0

    def __dealloc__(self):
        if self.array.release != NULL:
            self.array.release(&self.array)
