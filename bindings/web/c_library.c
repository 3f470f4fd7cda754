/* The little of a C library that WebAssembly needs here. The maths functions are JavaScript's own. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define PAGE_BYTES 65536

/* Each canceller has a WebAssembly memory to itself, which is collected with it. So this only ever adds pages. */
void *malloc(size_t size) {
    const size_t first_page = __builtin_wasm_memory_grow(0, size / PAGE_BYTES + 1);
    return first_page == SIZE_MAX ? NULL : (void *)(first_page * PAGE_BYTES);
}

int strcmp(const char *left, const char *right) {
    size_t i = 0;
    while (left[i] && left[i] == right[i]) i++;
    return (unsigned char)left[i] - (unsigned char)right[i];
}
