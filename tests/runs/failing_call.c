// A profiler of sorts, for LD_PRELOAD under any MPI: it makes one call on rank 1 report an error.
// FAILING_CALL names the function, and FAILING_COUNT says which of its calls. The call itself is made.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>

// MPI_ERR_COUNT in MPICH and in Open MPI.
enum { ERROR = 2 };

// No wrapped function has more than nine arguments, and each fits a register.
typedef int Function(long, long, long, long, long, long, long, long, long);

static Function *original(const char *name) {
    void *library = dlopen("libmpi.so.12", RTLD_LAZY | RTLD_NOLOAD);
    return dlsym(library ? library : dlopen("libmpi.so.40", RTLD_LAZY | RTLD_NOLOAD), name);
}

static int fails(const char *name) {
    static int calls;
    const char *rank = getenv("PMI_RANK") ? getenv("PMI_RANK") : getenv("OMPI_COMM_WORLD_RANK");
    return !strcmp(rank, "1") && !strcmp(name, getenv("FAILING_CALL")) && ++calls == atoi(getenv("FAILING_COUNT"));
}

#define WRAP_AS(symbol, name) \
    int symbol(long a, long b, long c, long d, long e, long f, long g, long h, long i) { \
        int code = original("P" #symbol)(a, b, c, d, e, f, g, h, i); \
        return fails(name) ? ERROR : code; \
    }
// mpi4py calls the variants for large counts wherever it finds them, and Open MPI has none.
#ifdef OPEN_MPI
#define WRAP(name) WRAP_AS(MPI_##name, #name)
#else
#define WRAP(name) WRAP_AS(MPI_##name, #name) WRAP_AS(MPI_##name##_c, #name)
#endif

WRAP(Isend) WRAP(Probe) WRAP(Get_count) WRAP(Recv) WRAP(Wait) WRAP(Allreduce)
WRAP(Bcast) WRAP(Allgather) WRAP(Allgatherv) WRAP(Alltoall) WRAP(Alltoallv) WRAP(Comm_dup) WRAP(Type_commit)
WRAP(File_open) WRAP(File_write_at) WRAP(File_sync) WRAP(File_close)
