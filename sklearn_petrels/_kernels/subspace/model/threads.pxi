# Fork and join over the features of one row, on CPython's portable threads.

cdef extern from "pythread.h":
    unsigned long PyThread_start_new_thread(void (*)(void*) noexcept nogil, void*)

ctypedef void (*Task)(Part*) noexcept nogil


cdef void run_part(void* argument) noexcept nogil:
    cdef Part* part = <Part*> argument
    part.task(part)
    PyThread_release_lock(part.done)


cdef int parallel_for(
    Task task, const Model* m, const Row* row, void* given, Py_ssize_t n, double cost, Scratch* s
) noexcept nogil:
    """Run `task` over range(n), at `cost` an item. Return the number of parts used.

    A task only unpacks its `Part`, for a function whose signature says what it may change.
    """
    cdef int i, n_parts = 1
    cdef Part* part
    if s.n_parts > 1:
        n_parts = <int> max(1, min(s.n_parts, n * cost / s.work_per_thread))
    for i in range(n_parts):
        part = s.parts + i
        part.task, part.model, part.row, part.given = task, <Model*> m, <Row*> row, given
        part.start, part.stop = 0, n
    if n_parts > 1:
        for i in range(n_parts):
            s.parts[i].start, s.parts[i].stop = n * i // n_parts, n * (i + 1) // n_parts
        start_threads(s.parts, n_parts)
    task(s.parts)
    for i in range(1, n_parts):
        PyThread_acquire_lock(s.parts[i].done, WAIT_LOCK)
    return n_parts


cdef void start_threads(Part* parts, int n_parts) noexcept with gil:
    cdef int i
    for i in range(1, n_parts):
        if PyThread_start_new_thread(run_part, parts + i) == <unsigned long> -1:
            run_part(parts + i)


cdef double parallel_sum(
    Task task, const Model* m, const Row* row, void* given, Py_ssize_t n, double cost, Scratch* s
) noexcept nogil:
    """As `spread`, and return the total of each part's `sum`."""
    cdef double result = 0
    cdef int i
    for i in range(parallel_for(task, m, row, given, n, cost, s)):
        result += s.parts[i].sum
    return result
