/* For check_windows.py: run_engine LIBRARY IMAGE_BYTES ENGINE MIC REF COUNT OUT_FILE
   The file `image` is loaded at BASE, and the three addresses point into it. */

#include <stdio.h>
#include <stdlib.h>
#include <windows.h>

typedef void (*RunAt)(long long engine, long long mic, long long ref, float *out, long long count);

static void require(int holds, const char *step) {
    if (!holds) {
        fprintf(stderr, "Could not %s (error %lu).\n", step, GetLastError());
        exit(1);
    }
}

int main(int argc, char **argv) {
    require(argc == 8, "understand the arguments");
    HMODULE library = LoadLibraryA(argv[1]);
    require(library != NULL, "load the library");
    RunAt run_at = (RunAt)GetProcAddress(library, "aec_engine_run_at");
    require(run_at != NULL, "find the engine's entry");

    size_t bytes = atoll(argv[2]), count = atoll(argv[6]);
    void *image = VirtualAlloc((void *)BASE, bytes, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE);
    FILE *source = fopen("image", "rb");
    require(image && source && fread(image, 1, bytes, source) == bytes, "read the image");

    float *out = calloc(count, sizeof *out);
    require(out != NULL, "allocate the output");
    run_at(atoll(argv[3]), atoll(argv[4]), atoll(argv[5]), out, count);
    FILE *target = fopen(argv[7], "wb");
    require(target && fwrite(out, sizeof *out, count, target) == count && fclose(target) == 0, "write the output");
    return 0;
}
