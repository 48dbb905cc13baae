// What the test radio's receivers hear: leakage, echoes, emitters and noise.

#pragma once

#include <algorithm>
#include <complex>
#include <map>
#include <random>
#include <vector>

using Sample = std::complex<float>;
using Samples = std::vector<Sample>;
using Tick = long long;
using Rows = std::vector<std::vector<double>>;

constexpr double LIGHT_SPEED = 299792458.0, TURN = 2 * M_PI;
constexpr int CHUNK = 256, TAPS = 32, STEPS = 1024, PAGE = 4096, NOISE = 1 << 18, LOOP = 1 << 15;

inline float amplitude(double db) { return std::pow(10.0, db / 20); }

inline Sample phasor(double turns) { return Sample(std::polar(1.0, TURN * (turns - std::floor(turns)))); }

inline void addScaled(Sample *__restrict to, const Sample *__restrict from, Sample factor, int count) {
    for (int i = 0; i < count; i++) to[i] += factor * from[i];
}

inline void inverseFft(Samples &x) {
    const size_t size = x.size();
    for (size_t i = 1, j = 0; i < size; i++) {
        size_t bit = size / 2;
        for (; j & bit; bit /= 2) j ^= bit;
        j ^= bit;
        if (i < j) std::swap(x[i], x[j]);
    }
    for (size_t half = 1; half < size; half *= 2)
        for (size_t k = 0; k < half; k++) {
            const Sample twiddle = phasor(0.5 * k / half);
            for (size_t i = k; i < size; i += 2 * half) {
                const Sample odd = twiddle * x[i + half];
                x[i + half] = x[i] - odd;
                x[i] += odd;
            }
        }
}

class World {
public:
    Rows targets;  // Range, speed, bearing and gain.
    double rate = 1e6, ownDelay = 0;
    float leakage = 0, noiseLevel = 0;
    int receivers = 1;
    std::map<size_t, Sample> transmitChains, receiveChains;
    std::mt19937 random;

    void begin(unsigned seed) {
        random.seed(seed);
        std::normal_distribution<float> normal(0, std::sqrt(0.5f));
        noise.resize(NOISE + PAGE);
        for (auto &sample : noise) sample = {normal(random), normal(random)};
        kernels();
    }

    // Each row is a frequency, a width, a bearing and a power.
    void setEmitters(const Rows &wanted) {
        if (wanted != emitters) emitters = wanted, loops.clear();
    }

    // Add the leakage and the echoes of a chunk, sent when the targets had moved for `ageS`.
    void scatter(const Sample *from, int transmitters, Tick tick, int size, double frequency, double ageS) {
        for (int m = 0; m < transmitters; m++)
            for (int n = 0; n < receivers; n++)
                deposit(n, tick + std::llround(ownDelay), from + m * CHUNK, size,
                        leakage * transmitChains[m] * phasor(0.37 * m + 0.21 * n + 0.13 * m * n));
        for (const auto &target : targets) {
            const double range = target[0] + target[1] * ageS;
            const double delayS = 2 * range / LIGHT_SPEED, delay = ownDelay + delayS * rate;
            if (range < 0) continue;
            Sample lit[CHUNK + 2 * TAPS] = {}, echo[CHUNK + TAPS] = {};
            for (int m = 0; m < transmitters; m++)
                addScaled(lit + TAPS, from + m * CHUNK, transmitChains[m] * steer(m, target[2]), size);
            interpolate(lit, echo, size + TAPS, delay - std::floor(delay));
            const Sample factor = amplitude(target[3]) * phasor(-frequency * delayS);
            for (int n = 0; n < receivers; n++)
                deposit(n, tick + Tick(delay) - TAPS / 2, echo, size + TAPS, factor * steer(n, target[2]));
        }
    }

    void hear(Sample *const *buffers, Tick first, int count, double tuned) {
        for (int done = 0; done < count;) {
            const Tick tick = first + done;
            const int offset = tick % PAGE, size = std::min(count - done, PAGE - offset);
            const auto page = pages.find(tick / PAGE);
            for (int n = 0; n < receivers; n++) {
                Sample *to = buffers[n] + done;
                if (page == pages.end()) std::fill_n(to, size, 0);
                else std::copy_n(&page->second[size_t(n) * PAGE + offset], size, to);
                addScaled(to, &noise[random() % NOISE], noiseLevel * phasor(random() % 4096 / 4096.0), size);
                for (size_t i = 0; i < emitters.size(); i++)
                    addScaled(to, &loopOf(i, tuned)[tick % LOOP], receiveChains[n] * steer(n, emitters[i][2]), size);
            }
            done += size;
        }
        forget(first);
    }

    void forget(Tick before) { pages.erase(pages.begin(), pages.lower_bound(before / PAGE)); }

private:
    // Elements are half a wavelength apart.
    static Sample steer(int element, double bearingDeg) {
        return phasor(element * 0.5 * std::sin(bearingDeg * M_PI / 180));
    }

    // A windowed sinc for each fraction of a sample.
    static const std::vector<float> &kernels() {
        static const std::vector<float> all = [] {
            const double peak = std::cyl_bessel_i(0, 7);
            std::vector<float> table;
            for (int step = 0; step <= STEPS; step++)
                for (int k = 0; k < TAPS; k++) {
                    const double u = k + 1 - TAPS / 2 - double(step) / STEPS + 1e-9, edge = u / (TAPS / 2);
                    const double window = std::cyl_bessel_i(0, 7 * std::sqrt(std::max(1 - edge * edge, 0.0)));
                    table.push_back(std::sin(M_PI * u) / (M_PI * u) * window / peak);
                }
            return table;
        }();
        return all;
    }

    // Delay by TAPS/2 and a fraction of a sample.
    static void interpolate(const Sample *from, Sample *to, int count, double fraction) {
        const float *kernel = &kernels()[std::lround(fraction * STEPS) * TAPS];
        const float *__restrict in = reinterpret_cast<const float *>(from + TAPS - 1);
        float *__restrict out = reinterpret_cast<float *>(to);
        for (int i = 0; i < 2 * count; i++) {
            float sum = 0;
#pragma GCC unroll 32
            for (int k = 0; k < TAPS; k++) sum += kernel[k] * in[i - 2 * k];
            out[i] = sum;
        }
    }

    void deposit(int receiver, Tick tick, const Sample *from, int count, Sample factor) {
        for (int done = 0; done < count;) {
            const int offset = (tick + done) % PAGE, size = std::min(count - done, PAGE - offset);
            Samples &page = pages[(tick + done) / PAGE];
            page.resize(size_t(receivers) * PAGE);
            addScaled(&page[size_t(receiver) * PAGE + offset], from + done, factor * receiveChains[receiver], size);
            done += size;
        }
    }

    // An emitter is flat noise over its band, which repeats after LOOP samples.
    const Samples &loopOf(size_t index, double tuned) {
        Samples &loop = loops[{index, tuned}];
        if (loop.empty()) {
            const auto &emitter = emitters[index];
            const double binHz = rate / LOOP, half = std::max(emitter[1], binHz) / 2;
            const float level = amplitude(emitter[3]) / std::sqrt(2 * half / binHz);
            loop.resize(LOOP);
            for (int bin = -LOOP / 2; bin < LOOP / 2; bin++)
                if (std::abs(tuned + bin * binHz - emitter[0]) <= half)
                    loop[(bin + LOOP) % LOOP] = level * phasor(random() % 4096 / 4096.0);
            inverseFft(loop);
        }
        return loop;
    }

    Rows emitters;
    Samples noise;
    std::map<Tick, Samples> pages;
    std::map<std::pair<size_t, double>, Samples> loops;
};
