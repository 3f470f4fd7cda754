/* Cleans a raw stream as it comes:  clean_stream RATE [PRESET] < call.raw > clean.raw
 * The input has two channels of 16-bit samples: the microphone, and what the loudspeaker plays. The output has one.
 */
#include <stdio.h>
#include <stdlib.h>
#include <subband_aec.h>
#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

#define BLOCK 160

int main(int argc, char **argv) {
#ifdef _WIN32
    _setmode(_fileno(stdin), _O_BINARY);
    _setmode(_fileno(stdout), _O_BINARY);
#endif
    aec_canceller *canceller;
    aec_status status = aec_create(argc > 2 ? argv[2] : "default", argc > 1 ? atoi(argv[1]) : 0, 1, &canceller);
    if (status != AEC_OK) {
        fprintf(stderr, "%s\nUsage: clean_stream RATE [PRESET] < call.raw > clean.raw\n", aec_status_message(status));
        return 2;
    }
    int16_t input[BLOCK][2], mic[BLOCK], ref[BLOCK];
    size_t frames;
    while (!ferror(stdout) && (frames = fread(input, sizeof input[0], BLOCK, stdin)) > 0) {
        for (size_t i = 0; i < frames; i++) {
            mic[i] = input[i][0];
            ref[i] = input[i][1];
        }
        aec_process_int16(canceller, mic, ref, mic, frames);
        fwrite(mic, sizeof mic[0], frames, stdout);
        fflush(stdout);
    }
    int failed = ferror(stdin) || ferror(stdout);
    if (failed) perror("clean_stream");
    if (aec_problem(canceller)) fprintf(stderr, "%s\n", aec_problem(canceller));
    aec_destroy(canceller);
    return failed;
}
