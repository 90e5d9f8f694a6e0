# Parallel loops over the features of one row. They use CPython's threads, so OpenMP is not needed.

cdef extern from "pythread.h":
    unsigned long PyThread_start_new_thread(void (*)(void*) noexcept nogil, void*)

ctypedef void (*Task)(Part*) noexcept nogil


cdef void run_part(void* argument) noexcept nogil:
    cdef Part* part = <Part*> argument
    part.task(part)
    PyThread_release_lock(part.done)


cdef int parallel_for(
    Task task, const Model* m, const Row* row, void* args, Py_ssize_t n, double cost, Scratch* s
) noexcept nogil:
    """Run `task` on range(n), at `cost` multiplications per item. Return the number of parts used.

    By convention, `x_task` only unpacks its `Part` and calls `x_rows`, whose signature shows what
    it may change.
    """
    cdef int i, n_parts = 1
    cdef Part* part
    if s.n_parts > 1:
        n_parts = <int> max(1, min(s.n_parts, n * cost / s.work_per_thread))
    for i in range(n_parts):
        part = s.parts + i
        part.task, part.model, part.row, part.args = task, <Model*> m, <Row*> row, args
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
    Task task, const Model* m, const Row* row, void* args, Py_ssize_t n, double cost, Scratch* s
) noexcept nogil:
    """Run `parallel_for`, and return the total of the parts' `sum` fields."""
    cdef double result = 0
    cdef int i
    for i in range(parallel_for(task, m, row, args, n, cost, s)):
        result += s.parts[i].sum
    return result
