/* What a thread is handed of an operation. cpu.pxd says how to use it. */
#ifndef INFTUCKER_PART_H
#define INFTUCKER_PART_H

#include <stddef.h>

#define MAX_PARTS 256

typedef struct {
    ptrdiff_t begin, end;
    int index, thread;
} Part;

typedef double (*Task)(void *job, Part part);

#endif
