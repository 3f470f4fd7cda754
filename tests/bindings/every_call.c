/* Makes every call, for Valgrind to watch. Standard input has the microphone and the reference, as 16-bit pairs. */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <subband_aec.h>

#define FRAMES 48000

static int16_t input[FRAMES][2];

static void give_null_pointers(void) {
    aec_canceller *c = NULL;
    aec_stats stats;
    float x[1] = {0};
    int16_t y[1] = {0};
    assert(aec_create(NULL, 16000, 1, &c) == AEC_NULL_POINTER && !c);
    assert(aec_create("default", 16000, 1, NULL) == AEC_NULL_POINTER);
    assert(aec_reset(NULL) == AEC_NULL_POINTER && aec_latency_samples(NULL) == AEC_NULL_POINTER);
    assert(aec_get_stats(NULL, &stats, sizeof stats) == AEC_NULL_POINTER);
    assert(!aec_problem(NULL) && !aec_cpu_name(NULL) && aec_voice_probability(NULL) == -1);
    aec_destroy(NULL);
    assert(aec_create("default", 16000, 1, &c) == AEC_OK);
    assert(aec_get_stats(c, NULL, sizeof stats) == AEC_NULL_POINTER);
    for (int i = 0; i < 4; i++) {
        aec_canceller *given = i == 0 ? NULL : c;
        assert(aec_process(given, i == 1 ? NULL : x, i == 2 ? NULL : x, i == 3 ? NULL : x, 1) == AEC_NULL_POINTER);
        assert(aec_process_int16(given, i == 1 ? NULL : y, i == 2 ? NULL : y, i == 3 ? NULL : y, 1) ==
               AEC_NULL_POINTER);
    }
    assert(aec_process(c, NULL, NULL, NULL, 0) == AEC_OK && aec_process_int16(c, NULL, NULL, NULL, 0) == AEC_OK);
    assert(aec_process_int16(NULL, y, y, y, 0) == AEC_NULL_POINTER);
    for (int status = -7; status <= 1; status++) assert(*aec_status_message((aec_status)status));
    aec_destroy(c);
}

/* The buffers have exactly a block's size, so that Valgrind sees a single sample too many. */
static void make_call(const char *preset, int rate, int channels, size_t block) {
    aec_canceller *c;
    aec_stats stats;
    float *mic = malloc(block * sizeof(float)), *ref = malloc(block * channels * sizeof(float));
    int16_t *mic16 = malloc(block * sizeof(int16_t)), *ref16 = malloc(block * channels * sizeof(int16_t));
    assert(mic && ref && mic16 && ref16 && aec_create(preset, rate, channels, &c) == AEC_OK);
    fputs("processing\n", stderr);
    for (size_t start = 0; start + block <= FRAMES; start += block) {
        for (size_t i = 0; i < block; i++) mic[i] = (mic16[i] = input[start + i][0]) / 32768.0f;
        for (size_t i = 0; i < block * channels; i++) ref[i] = (ref16[i] = input[start + i / channels][1]) / 32768.0f;
        if (start / block % 2) assert(aec_process(c, mic, ref, mic, block) == AEC_OK);
        if (start / block % 2 == 0) assert(aec_process_int16(c, mic16, ref16, mic16, block) == AEC_OK);
        assert(aec_get_stats(c, &stats, sizeof stats) == AEC_OK && aec_voice_probability(c) <= 1 && !aec_problem(c));
    }
    assert(stats.echo_found && aec_reset(c) == AEC_OK);
    fputs("processed\n", stderr);
    aec_destroy(c);
    free(mic), free(ref), free(mic16), free(ref16);
}

int main(void) {
    assert(fread(input, sizeof input, 1, stdin) == 1);
    give_null_pointers();
    make_call("default", 16000, 1, 161);
    make_call("denoise", 44100, 2, 1003);
    make_call("linear", 48000, 2, 487);
    return 0;
}
