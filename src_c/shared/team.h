/* Shares an operation's parts between its caller and a team of OpenMP threads. cpu.pxd says how
 * to use it, and cpu.pyx alone includes this file, so that all modules have the same teams.
 *
 * A parallel region ends at a barrier, where everyone waits for a thread that the system may have
 * put aside for milliseconds. So the caller never enters one. A host thread opens a region that
 * lasts, and the helpers in it watch for parts. Each thread has a lane of neighbouring parts, the
 * same from call to call, which keeps its cache warm; it then takes what is left in other lanes.
 * The caller thus waits only for parts that a helper has begun. If even that costs more than the
 * helpers save, the caller works alone for a while. */
#include <Python.h>

#include "part.h"

typedef struct {
    Task task;
    void *job;
    ptrdiff_t size;
    int n_parts;
    double *results;
} Work;

static void run_part(const Work *work, int index, int thread) {
    ptrdiff_t size = work->size, n = work->n_parts;
    Part part = {size * index / n, size * (index + 1) / n, index, thread};
    work->results[index] = work->task(work->job, part);
}

#ifdef _OPENMP
#include <omp.h>

#define MAX_TEAMS 8   /* callers that can have help at one time */
#define WATCH 1e-3    /* seconds that an idle helper looks for parts before it sleeps */
#define TRUST 0.1     /* the weight of a gain, as a crowded machine has costs that go unseen */
#define CREDIT 6e-3   /* the most seconds of past gains that may excuse a loss */
#define DEBT 3e-4     /* the net loss, in seconds, at which the caller goes on alone... */
#define REST 24       /* ...for this many times that loss... */
#define MAX_REST 0.25 /* ...or this many seconds */

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#include <process.h>
#include <windows.h>
#define offer_cpu() SwitchToThread()
#else
#include <pthread.h>
#include <sched.h>
#define offer_cpu() sched_yield()
#endif

typedef volatile long Shared;
#ifdef _MSC_VER
#define peek(word) InterlockedOr(word, 0)
#define exchange(word, value) InterlockedExchange(word, value)
#define increment(word) InterlockedIncrement(word)
#define replace(word, old, value) (InterlockedCompareExchange(word, value, old) == (old))
#define relax() YieldProcessor()
#else
#define peek(word) __atomic_load_n(word, __ATOMIC_SEQ_CST)
#define exchange(word, value) __atomic_exchange_n(word, value, __ATOMIC_SEQ_CST)
#define increment(word) __atomic_add_fetch(word, 1, __ATOMIC_SEQ_CST)
#define replace(word, old, value) __sync_bool_compare_and_swap(word, old, value)
#if defined(__x86_64__)
#define relax() __builtin_ia32_pause()
#else
#define relax() ((void)0)
#endif
#endif

/* A lane's parts [front, back) and the call's thread count are one word, so that a helper who
 * comes late, to another call, still takes a part only if that call has room for it. */
#define PARTS(front, back, n_threads) ((long)(front) | (long)(back) << 10 | (long)(n_threads) << 20)
#define FRONT(parts) ((int)((parts) & 1023))
#define BACK(parts) ((int)((parts) >> 10 & 1023))
#define N_THREADS(parts) ((int)((parts) >> 20))

typedef struct {
    Shared parts, is_asleep;
    PyThread_type_lock alarm;
    char apart[104]; /* from the next lane's cache line */
} Lane;

typedef struct {
    Shared is_taken;
    int n_helpers;
    double loss, rests_until;
    Work work; /* stands still while any of its parts is taken and not done */
    Shared n_helped;
    char apart[128]; /* what idle helpers watch, from what every call writes */
    Shared caller_cpu;
    char apart_again[128];
    Lane lanes[MAX_PARTS];
} Team;

static Team teams[MAX_TEAMS];

/* The first part of the thread's own lane, or the last of another's; -1 if there is none. */
static int take(Team *team, int lane, int thread) {
    Shared *word = &team->lanes[lane].parts;
    for (;;) {
        long parts = peek(word);
        if (FRONT(parts) == BACK(parts) || thread >= N_THREADS(parts)) return -1;
        if (replace(word, parts, lane == thread ? parts + 1 : parts - PARTS(0, 1, 0)))
            return lane == thread ? FRONT(parts) : BACK(parts) - 1;
    }
}

/* Runs parts until none is left, and returns how many. */
static int drain(Team *team, int thread, int n_threads) {
    int count = 0, index;
    for (int step = 0; step < n_threads; step++) {
        while ((index = take(team, (thread + step) % n_threads, thread)) >= 0) {
            run_part(&team->work, index, thread);
            if (thread) increment(&team->n_helped);
            count++;
        }
    }
    return count;
}

/* One turn of a wait that began at `start`. Returns its length so far. */
static double linger(double start, int may_be_in_the_way) {
    if (may_be_in_the_way) offer_cpu();
    else relax();
    return omp_get_wtime() - start;
}

#ifdef __linux__
#define this_cpu() sched_getcpu()

/* Linux often wakes a thread on its waker's CPU, where it could only take turns with the caller.
 * A helper keeps off the last CPU on which it met the caller. */
static void step_aside(int cpu, int *shunned) {
    cpu_set_t allowed;
    if (cpu < 0 || sched_getaffinity(0, sizeof allowed, &allowed)) return;
    if (*shunned >= 0) CPU_SET(*shunned, &allowed);
    CPU_CLR(cpu, &allowed);
    if (CPU_COUNT(&allowed) && !sched_setaffinity(0, sizeof allowed, &allowed)) *shunned = cpu;
}
#else
#define this_cpu() 0
#define step_aside(cpu, shunned) ((void)(shunned))
#endif

static void help(Team *team, int thread) {
    Lane *lane = &team->lanes[thread];
    int shunned = -1;
    for (double idle_since = omp_get_wtime();;) {
        int cpu = this_cpu(), may_share_cpu = cpu == peek(&team->caller_cpu);
        if (may_share_cpu) step_aside(cpu, &shunned);
        long parts = peek(&lane->parts);
        if (FRONT(parts) < BACK(parts)) {
            drain(team, thread, N_THREADS(parts));
            idle_since = omp_get_wtime();
        } else if (linger(idle_since, may_share_cpu) > WATCH) {
            /* Parts that come just now go without this helper, which is always allowed. */
            exchange(&lane->is_asleep, 1);
            PyThread_acquire_lock(lane->alarm, WAIT_LOCK);
            idle_since = omp_get_wtime();
        }
    }
}

typedef struct {
    Team *team;
    int n_before, n_new;
    PyThread_type_lock for_ever;
} Recruits;

/* The host stands in for the caller as thread 0, so that OMP_PLACES puts the helpers elsewhere. */
static void host(void *argument) {
    Recruits *recruits = argument;
#pragma omp parallel num_threads(recruits->n_new + 1)
    {
        int thread = omp_get_thread_num();
        if (thread) help(recruits->team, recruits->n_before + thread);
        else PyThread_acquire_lock(recruits->for_ever, WAIT_LOCK);
    }
}

#ifdef _WIN32
static int start_host(Recruits *recruits) {
    return _beginthread(host, 0, recruits) != (uintptr_t)-1;
}
#else
static void *posix_host(void *argument) { return host(argument), NULL; }

static int start_host(Recruits *recruits) {
    pthread_t thread;
    return !pthread_create(&thread, NULL, posix_host, recruits) && !pthread_detach(thread);
}
#endif

static PyThread_type_lock held_lock(void) {
    PyThread_type_lock lock = PyThread_allocate_lock();
    if (lock) PyThread_acquire_lock(lock, WAIT_LOCK);
    return lock;
}

/* Nobody waits for the new helpers, so it does no harm if they never come. */
static void recruit(Team *team, int n_helpers) {
    int n_before = team->n_helpers;
    team->n_helpers = n_helpers;
    for (int thread = n_before + 1; thread <= n_helpers; thread++)
        if (!(team->lanes[thread].alarm = held_lock())) return;
    Recruits *recruits = malloc(sizeof *recruits);
    if (!recruits) return;
    *recruits = (Recruits){team, n_before, n_helpers - n_before, held_lock()};
    if (!recruits->for_ever || !start_host(recruits)) free(recruits);
}

/* Runs the parts from `first` on. Returns 0, with nothing done, if the team is resting. */
static int lead(Team *team, const Work *work, int first, int n_threads) {
    double start = omp_get_wtime();
    int n_parts = work->n_parts - first;
    if (start < team->rests_until) return 0;
    if (peek(&team->caller_cpu) != this_cpu()) exchange(&team->caller_cpu, this_cpu());
    if (n_threads - 1 > team->n_helpers) recruit(team, n_threads - 1), start = omp_get_wtime();
    team->work = *work, team->n_helped = 0;
    for (int thread = 0; thread < n_threads; thread++) {
        Lane *lane = &team->lanes[thread];
        int front = n_parts * thread / n_threads, back = n_parts * (thread + 1) / n_threads;
        exchange(&lane->parts, PARTS(first + front, first + back, n_threads));
        if (peek(&lane->is_asleep) && exchange(&lane->is_asleep, 0))
            PyThread_release_lock(lane->alarm);
    }
    double begun = omp_get_wtime();
    int n_own = drain(team, 0, n_threads);
    double drained = omp_get_wtime(), waited = 0;
    while (peek(&team->n_helped) < n_parts - n_own) waited = linger(drained, waited > WATCH);

    double saved = n_own ? (drained - begun) * (n_parts - n_own) / n_own : begun - start + waited;
    double loss = begun - start + waited - saved;
    team->loss += loss > 0 ? loss : TRUST * loss;
    if (team->loss < -CREDIT) team->loss = -CREDIT;
    if (team->loss > DEBT) {
        double rest = REST * team->loss;
        team->rests_until = drained + waited + (rest < MAX_REST ? rest : MAX_REST);
        team->loss = 0;
    }
    return 1;
}

static int run_with_help(const Work *work, int first, int n_threads) {
    for (Team *team = teams; team < teams + MAX_TEAMS; team++) {
        if (exchange(&team->is_taken, 1)) continue;
        int is_done = lead(team, work, first, n_threads);
        exchange(&team->is_taken, 0);
        return is_done;
    }
    return 0;
}

#define allowed_threads() omp_get_max_threads()
#else
#define run_with_help(work, first, n_threads) 0
#define allowed_threads() 1
#endif

static double share_parts(Task task, void *job, ptrdiff_t size, int n_parts, int n_threads) {
    double results[MAX_PARTS], total = 0;
    Work work = {task, job, size, n_parts < MAX_PARTS ? n_parts : MAX_PARTS, results};
    for (int first = 0; first < work.n_parts; first++) { /* long parts can outlast a team's rest */
        if (n_threads > work.n_parts - first) n_threads = work.n_parts - first;
        if (n_threads > 1 && run_with_help(&work, first, n_threads)) break;
        run_part(&work, first, 0);
    }
    for (int index = 0; index < work.n_parts; index++) total += results[index];
    return total;
}
