// Cleans one call on four threads at once, and writes each result. The input is the microphone, then the reference.
#include <subband_aec.h>

#include <cstdio>
#include <memory>
#include <thread>
#include <vector>

constexpr size_t frames = 48000, block = 160;

static void clean(const std::vector<float> &input, std::vector<float> &out) {
    aec_canceller *made;
    if (aec_create("default", 16000, 1, &made) != AEC_OK) return;
    std::unique_ptr<aec_canceller, decltype(&aec_destroy)> canceller(made, aec_destroy);
    for (size_t i = 0; i < frames; i += block)
        aec_process(canceller.get(), &input[i], &input[frames + i], &out[i], block);
}

int main() {
    std::vector<float> input(2 * frames);
    if (std::fread(input.data(), sizeof(float), input.size(), stdin) != input.size()) return 1;
    std::vector<std::vector<float>> outputs(4, std::vector<float>(frames));
    std::vector<std::thread> threads;
    for (auto &out : outputs) threads.emplace_back(clean, std::cref(input), std::ref(out));
    for (auto &thread : threads) thread.join();
    for (auto &out : outputs) std::fwrite(out.data(), sizeof(float), out.size(), stdout);
}
