// A SoapySDR driver, `driver=fdatest`, that stands in for a coherent radio with timestamps.
// It echoes what is sent, keeps time as hardware does, and logs what was on air.
// profiles.hpp lists its arguments.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include <chrono>
#include <deque>
#include <fstream>
#include <mutex>
#include <set>
#include <sstream>
#include <thread>
#include <utility>

#include "profiles.hpp"
#include "world.hpp"

namespace {

using Lock = std::unique_lock<std::mutex>;

constexpr int TX = SOAPY_SDR_TX, RX = SOAPY_SDR_RX, SLIP = 510, HELD = 3;
constexpr double WIDEST_FILTER = 56e6;

double hostTime() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

void sleepUnlocked(Lock &lock, double seconds) {
    lock.unlock();
    std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
    lock.lock();
}

// "1:2:3/4:5:6" is two rows of three numbers.
Rows parseRows(const std::string &text, size_t width) {
    Rows rows;
    std::istringstream all(text);
    for (std::string row; std::getline(all, row, '/');) {
        std::istringstream cells(row);
        rows.emplace_back();
        for (std::string cell; std::getline(cells, cell, ':');) rows.back().push_back(std::stod(cell));
        if (rows.back().size() != width) throw std::runtime_error("cannot read " + row);
    }
    return rows;
}

// Multiply by a tone of `step` turns a sample.
void mix(Sample *samples, int count, double step, double firstTurns) {
    const auto turn = std::polar(1.0, TURN * step);
    auto phase = std::polar(1.0, TURN * (firstTurns - std::floor(firstTurns)));
    for (int i = 0; i < count; i++, phase *= turn) samples[i] *= Sample(phase);
}

// What scripts/checks/radio_driver.py reads. The samples follow only the first record with their digest.
struct AirRecord {
    double startS, writtenS, rateHz, centreHz;
    int64_t tick;
    uint64_t digest;
    int32_t count, channels, hasSamples, endsBurst;
};

struct Report {
    int code;
    Tick tick;
};

class TestRadio : public SoapySDR::Device {
public:
    explicit TestRadio(const SoapySDR::Kwargs &arguments) : given(arguments) {
        refresh();
        world.begin(has("seed") ? number("seed") : std::random_device()());
        speed = 1 + number("ppm") * 1e-6;
        epochNs = number("clock_s", 100) * 1e9;
        requirePlugged();
        if (has("log")) {
            const auto path = text("log") + "/" + std::to_string(std::llround(opened * 1e6));
            airLog = open((path + ".air").c_str(), O_WRONLY | O_CREAT | O_APPEND, 0644);
            eventLog = open((path + ".events").c_str(), O_WRONLY | O_CREAT | O_APPEND, 0644);
            if (airLog < 0 || eventLog < 0) throw std::runtime_error("cannot write " + path);
        }
        for (int m = 0; m < number("transmitters", 2); m++) note("gain", gainsDb[m] = number("gain_db"), m);
    }

    ~TestRadio() override { close(airLog), close(eventLog); }

    std::string getDriverKey() const override { return "fdatest"; }
    std::string getHardwareKey() const override { Lock lock(mutex); return text("hardware", "test radio"); }
    size_t getNumChannels(int direction) const override {
        Lock lock(mutex);
        return number(direction == TX ? "transmitters" : "receivers", 2);
    }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"A", "B"}; }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 60}; }
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{50e6, 6e9}}; }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return {{2e5, WIDEST_FILTER}}; }
    double getSampleRate(int, size_t) const override { return world.rate; }
    double getFrequency(int direction, size_t) const override { return oscillator[direction] + nco[direction]; }
    double getGain(int, size_t channel) const override { Lock lock(mutex); return gainsDb.at(channel); }
    bool hasHardwareTime(const std::string &) const override { Lock lock(mutex); return number("clock", 1); }
    std::vector<std::string> listSensors(int, size_t) const override { return {"lo_locked"}; }

    std::string readSensor(int direction, size_t, const std::string &) const override {
        Lock lock(mutex);
        const bool off = direction == RX && number("shared_oscillator") && oscillator[RX] == oscillator[TX];
        return off || number("unlocked") ? "false" : "true";
    }

    std::string getNativeStreamFormat(int, size_t, double &fullScale) const override {
        Lock lock(mutex);
        fullScale = std::pow(2, number("bits", 12) - 1);
        return "CS16";
    }

    bool hasGainMode(int, size_t channel) const override {
        Lock lock(mutex);
        if (channel >= number("board_channels", 1e9)) throw std::out_of_range("vector::_M_range_check");
        return false;
    }

    std::vector<double> listSampleRates(int, size_t) const override {
        Lock lock(mutex);
        std::vector<double> rates;
        for (const auto &row : parseRows(text("rates"), 1)) rates.push_back(row[0]);
        return rates;
    }

    long long getHardwareTime(const std::string &) const override {
        Lock lock(mutex);
        requirePlugged();
        const Tick step = number("clock_step", 1);
        return toNs(now() / step * step);
    }

    void setSampleRate(int, size_t, double asked) override {
        Lock lock(mutex);
        if (asked > 61.44e6) throw std::runtime_error("the rate is out of range");
        const double clock = number("master_clock");
        world.rate = clock ? clock / std::round(clock / asked) : rounded(asked, "rate_step");
    }

    void setBandwidth(int direction, size_t channel, double width) override {
        Lock lock(mutex);
        note(direction == TX ? "transmit_filter" : "receive_filter", width, channel);
    }

    void setGain(int direction, size_t channel, double gainDb) override {
        Lock lock(mutex);
        requirePlugged();
        if (direction == RX) return;
        if (now() < loudUntil) note("spike", gainDb, channel);
        note("gain", gainsDb[channel] = gainDb, channel);
    }

    // Each retune gives the chain another gain and phase, and leaves old samples in the buffer.
    void setFrequency(int direction, size_t channel, double asked, const SoapySDR::Kwargs &arguments) override {
        Lock lock(mutex);
        requirePlugged();
        oscillator[direction] = rounded(asked, "frequency_step");
        nco[direction] = arguments.count("BB") ? std::stod(arguments.at("BB")) : asked - oscillator[direction];
        nco[direction] *= number("nco");
        if (direction == RX) tunings[active[RX] ? now() : 0] = oscillator[RX];
        std::uniform_real_distribution<double> even(-1, 1);
        const double errors = number("chain_errors", 1), gainDb = even(world.random), turns = even(world.random);
        (direction == TX ? world.transmitChains : world.receiveChains)[channel] =
            amplitude(errors * gainDb) * phasor(errors * turns / 2);
    }

    SoapySDR::Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &channels,
                                  const SoapySDR::Kwargs &arguments) override {
        if (format != "CF32") throw std::runtime_error("only CF32 is offered");
        for (size_t channel : channels)
            if (channel >= getNumChannels(direction)) throw std::runtime_error("no such channel");
        Lock lock(mutex);
        width[direction] = std::max<size_t>(channels.size(), 1);
        world.receivers = width[RX];
        skipsCalibration[direction] = arguments.count("skipCal");
        if (direction == TX && number("sends_late"))
            buffer = arguments.count("buflen") ? std::stoi(arguments.at("buflen")) : 4096;
        uncalibrated |= direction == TX && has("calibrates_s");
        for (int channel = 0; channel < width[direction] * number("opens_filters"); channel++)
            note(direction == TX ? "transmit_filter" : "receive_filter", WIDEST_FILTER, channel);
        return reinterpret_cast<SoapySDR::Stream *>(&width[direction]);
    }

    size_t getStreamMTU(SoapySDR::Stream *) const override { Lock lock(mutex); return number("mtu", 1024); }

    int activateStream(SoapySDR::Stream *stream, int flags, long long timeNs, size_t) override {
        Lock lock(mutex);
        const int direction = directionOf(stream);
        if (!skipsCalibration[direction] && std::exchange(uncalibrated, false)) {
            note("calibration", gainsDb[0]);
            sleepUnlocked(lock, number("calibrates_s"));
        }
        if (direction == RX) {
            const bool timed = flags & SOAPY_SDR_HAS_TIME;
            if (!timed && width[RX] > 1) throw std::runtime_error("several channels need a timed start");
            firstRead = nextRead = timed ? toTick(timeNs) : now();
            lateCommand = timed && (nextRead < now() || happens("late_starts"));
            offGridNs = holeAt = 0;
        } else {
            note("start", gainsDb[0]);
            if (std::exchange(fedAt, hostTime()) && number("restart_resets_clock"))
                epochNs -= SoapySDR::ticksToTimeNs(now(), world.rate);
            slipped = inBurst = dropping = false;
        }
        active[direction] = true;
        return 0;
    }

    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        Lock lock(mutex);
        active[directionOf(stream)] = false;
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t asked, int &flags, long long &timeNs,
                   long timeoutUs) override {
        Lock lock(mutex);
        refresh();
        flags = 0;
        while (number("hung")) sleepUnlocked(lock, 0.01), refresh();
        if (number("unplugged")) return SOAPY_SDR_STREAM_ERROR;
        if (std::exchange(lateCommand, false)) return active[RX] = false, SOAPY_SDR_STREAM_ERROR;
        if (active[RX] && overflows()) return SOAPY_SDR_OVERFLOW;
        const Tick transfer = number("whole_transfers") ? number("mtu") : 0;
        const Tick inTransfer = transfer ? (nextRead - firstRead) % transfer : 0;
        const int count = transfer ? std::min<Tick>(share(asked), transfer - inTransfer) : share(asked);
        const bool flows = active[RX] && !number("stalled");
        const Tick readyAt = nextRead + (transfer ? transfer - inTransfer : count);
        const double waitS = flows ? (readyAt - now()) / world.rate : 1e9;
        const double timeoutS = flows && number("blocking") ? 1 : timeoutUs / 1e6;
        sleepUnlocked(lock, std::min(waitS, timeoutS));
        const Tick some = flows && !transfer ? std::clamp<Tick>((now() - nextRead) / CHUNK * CHUNK, 0, count) : 0;
        const int ready = waitS <= timeoutS ? count : some;
        if (ready == 0) return SOAPY_SDR_TIMEOUT;
        hear(reinterpret_cast<Sample *const *>(buffers), ready);
        const Tick gained = (number("time_scale", 1) - 1) * (nextRead - inTransfer - firstRead);
        if (number("timestamps", 1)) flags = SOAPY_SDR_HAS_TIME, timeNs = toNs(nextRead + gained) + offGridNs;
        nextRead += ready;
        return ready;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t asked, int &flags, long long timeNs,
                    long timeoutUs) override {
        Lock lock(mutex);
        refresh();
        if (number("unplugged") || !active[TX]) return SOAPY_SDR_STREAM_ERROR;
        if (number("blocked") || (number("partial") && world.random() % 8 == 0)) {
            sleepUnlocked(lock, std::min(timeoutUs / 1e6, 1e-4));
            return SOAPY_SDR_TIMEOUT;
        }
        slipped |= hostTime() - std::exchange(fedAt, hostTime()) > number("slips_after_s", 1e9);
        const int count = share(asked, buffer);
        const bool ends = (flags & SOAPY_SDR_END_BURST) && size_t(count) == asked;
        noticeUnderflow();
        // Samples with no time go out as soon as they can, however late that is.
        const Tick soonest = std::max(queuedUntil, now());
        Tick tick = flags & SOAPY_SDR_HAS_TIME ? toTick(timeNs) : soonest;
        if (number("sends_late") && tick < soonest) note("sent_late", (soonest - tick) / world.rate), tick = soonest;
        const bool late = tick < soonest || (!inBurst && happens("late_bursts"));
        if (!dropping && (late || (inBurst && happens("underflows")))) {
            report(late ? SOAPY_SDR_TIME_ERROR : SOAPY_SDR_UNDERFLOW, tick);
            dropping = true;
        }
        if (!dropping) {
            if (!inBurst) burstFrom = tick;
            radiate(reinterpret_cast<const Sample *const *>(buffers), tick, count, ends);
            if (ends && tick + count - loudUntil < HELD) note("held");
            queuedUntil = tick + count + (ends ? Tick(number("padding")) : 0);
            const Tick payload = buffer * 508 / 512 / width[TX];
            if (ends && payload) queuedUntil += (payload - (queuedUntil - burstFrom) % payload) % payload;
            if (ends) report(0, tick + count);
        }
        inBurst = !ends;
        dropping &= inBurst;
        return count;
    }

    // A report comes only once its time has come, as it does from hardware.
    int readStreamStatus(SoapySDR::Stream *, size_t &, int &flags, long long &timeNs, long timeoutUs) override {
        Lock lock(mutex);
        if (!number("reports", 1)) return SOAPY_SDR_NOT_SUPPORTED;
        noticeUnderflow();
        if (reports.empty() || reports.front().tick > now()) {
            sleepUnlocked(lock, timeoutUs / 1e6);
            return SOAPY_SDR_TIMEOUT;
        }
        const Report next = reports.front();
        reports.pop_front();
        flags = SOAPY_SDR_HAS_TIME | (next.code ? 0 : SOAPY_SDR_END_BURST);
        timeNs = toNs(number("vague_reports") ? queuedUntil - 1 : next.tick);
        return next.code;
    }

private:
    bool has(const std::string &key) const { return settings.count(key); }
    std::string text(const std::string &key, const std::string &otherwise = "") const {
        return has(key) ? settings.at(key) : otherwise;
    }
    double number(const std::string &key, double otherwise = 0) const {
        return has(key) ? std::stod(settings.at(key)) : otherwise;
    }
    double rounded(double value, const std::string &stepKey) const {
        return has(stepKey) ? std::round(value / number(stepKey)) * number(stepKey) : value;
    }
    int directionOf(SoapySDR::Stream *stream) const { return reinterpret_cast<const int *>(stream) - width; }
    void requirePlugged() const {
        if (number("unplugged")) throw std::runtime_error("the device is unplugged");
    }

    // A fault such as `gaps=3` happens three times, at every 20th chance.
    bool happens(const std::string &fault) {
        return injected[fault] < number(fault) && chances[fault]++ % 20 == 0 && ++injected[fault];
    }

    int share(size_t asked, int limit = 0) {
        const size_t most = std::min<size_t>(asked, limit ? limit : number("mtu", 8192));
        return number("partial") ? 1 + world.random() % most : most;
    }

    Tick now() const { return ((hostTime() - opened) * speed + number("jump_s")) * world.rate; }
    double hostTimeOf(Tick tick) const { return opened + (tick / world.rate - number("jump_s")) / speed; }
    long long toNs(Tick tick) const { return epochNs + SoapySDR::ticksToTimeNs(tick, world.rate); }
    Tick toTick(long long timeNs) const { return SoapySDR::timeNsToTicks(timeNs - epochNs, world.rate); }

    void refresh() {
        struct stat found;
        const double time = hostTime();
        if (time < refreshAt) return;
        const bool first = std::exchange(refreshAt, time + 1e-3) == 0;
        const bool steered = given.count("control") && stat(given.at("control").c_str(), &found) == 0;
        const auto version = steered ? std::pair<ino_t, long>(found.st_ino, found.st_mtim.tv_nsec) : controlVersion;
        if (std::exchange(controlVersion, version) == version && !first) return;
        settings = given;
        std::ifstream file(steered ? given.at("control") : "");
        for (std::string line; std::getline(file, line);)
            for (const auto &pair : SoapySDR::KwargsFromString(line)) settings[pair.first] = pair.second;
        const auto profile = PROFILES.find(text("profile", "plain"));
        if (profile == PROFILES.end()) {
            std::string names;
            for (const auto &known : PROFILES) names += (names.empty() ? "" : ", ") + known.first;
            throw std::runtime_error("there is no such profile, only " + names);
        }
        settings.merge(SoapySDR::KwargsFromString(profile->second));
        world.targets = parseRows(text("targets"), 4);
        world.setEmitters(parseRows(text("emitters"), 4));
        world.ownDelay = number("delay", 37);
        world.leakage = amplitude(number("leakage_db", -30));
        world.noiseLevel = amplitude(number("noise_db", -60));
        if (first || text("targets") != targetsText) targetsText = text("targets"), targetsSince = time;
    }

    void note(const char *event, double value = 0, int channel = 0) {
        if (eventLog >= 0) dprintf(eventLog, "%.6f %s %d %.9g\n", hostTime(), event, channel, value);
    }

    void report(int code, Tick tick) {
        reports.push_back({code, tick});
        if (reports.size() > 1000) reports.pop_front();
    }

    void noticeUnderflow() {
        if (!inBurst || dropping || now() <= queuedUntil) return;
        if (!number("sends_late")) report(SOAPY_SDR_UNDERFLOW, queuedUntil), dropping = true;
        else if (queuedUntil - loudUntil < HELD) note("held");
    }

    // Pass over whatever the receive queue has lost, and tell whether the driver says so.
    bool overflows() {
        if (has("transfers")) {
            const Tick transfer = number("mtu"), room = number("transfers") * transfer;
            const auto whole = [&](Tick tick) { return tick - (tick - firstRead) % transfer; };
            if (nextRead == holeAt) nextRead = holeEnd, holeAt = 0;
            if (!holeAt && now() - whole(nextRead) > room) holeAt = whole(nextRead) + room, holeEnd = whole(now());
            return false;
        }
        const bool dropped = happens("overflows");
        if (dropped || happens("gaps")) nextRead += 1000 + world.random() % 5000;
        if (!dropped && now() - nextRead <= number("buffer_s", number("whole_transfers") ? 1 : 0.1) * world.rate)
            return false;
        nextRead = std::max(nextRead, now());
        offGridNs = number("off_grid") * 1e9 / world.rate;
        active[RX] = !number("stops_on_overflow");
        return true;
    }

    void hear(Sample *const *buffers, int count) {
        tunings.erase(tunings.begin(), std::prev(tunings.upper_bound(nextRead)));
        std::vector<Sample *> rest(buffers, buffers + width[RX]);
        for (Tick tick = nextRead, end = nextRead + count; tick < end;) {
            const auto next = tunings.upper_bound(tick);
            const int size = std::min(next == tunings.end() ? end : next->first, end) - tick;
            world.hear(rest.data(), tick, size, std::prev(next)->second);
            for (auto &row : rest) row += size;
            tick += size;
        }
        const double step = -nco[RX] / world.rate;
        for (int n = 0; n < width[RX]; n++) {
            if (step) mix(buffers[n], count, step, step * (nextRead - firstRead));
            float *parts = reinterpret_cast<float *>(buffers[n]);
            for (int i = 0; i < 2 * count; i++) parts[i] = std::min(std::max(parts[i], -1.f), 1.f);
        }
    }

    void radiate(const Sample *const *buffers, Tick tick, int count, bool ends) {
        const int channels = width[TX], half = 1 << (int(number("bits", 12)) - 1);
        const float nudge = number("truncates") ? 0 : 0.5f;
        sent.resize(size_t(channels) * count);
        for (int m = 0; m < channels; m++) {
            const float *from = reinterpret_cast<const float *>(buffers[m]);
            float *to = reinterpret_cast<float *>(&sent[size_t(m) * count]);
            // The converter wraps past full scale, as some do.
            for (int i = 0; i < 2 * count; i++) {
                const int code = from[i] * half + std::copysign(nudge, from[i]);
                to[i] = (((code + half) & (2 * half - 1)) - half) / float(half);
            }
        }
        if (slipped) {
            note("slip");
            std::rotate(sent.end() - count, sent.end() - std::min(SLIP, count), sent.end());
        }
        if (airLog >= 0) record(tick, count, ends);
        for (int first = 0; first < count; first += CHUNK)
            scatter(first, count, tick + first, std::min(CHUNK, count - first));
        world.forget(now() - Tick(number("buffer_s", 0.1) * world.rate) - 8 * PAGE);
    }

    // Take a chunk of what was converted through the NCO and the amplifiers into the world.
    void scatter(int first, int stride, Tick tick, int size) {
        int loud = 0;
        for (int m = 0; m < width[TX]; m++)
            for (int i = size; i > loud; i--)
                if (sent[size_t(m) * stride + first + i - 1] != Sample()) loud = i;
        if (!loud) return;
        loudUntil = tick + loud;
        const double frequency = oscillator[TX] + number("transmit_offset_hz");
        const double apart = (frequency - oscillator[RX]) / world.rate, step = nco[TX] / world.rate;
        chunk.assign(size_t(width[TX]) * CHUNK, 0);
        for (int m = 0; m < width[TX]; m++) {
            addScaled(&chunk[m * CHUNK], &sent[size_t(m) * stride + first], amplitude(gainsDb[m]), size);
            if (apart || step) mix(&chunk[m * CHUNK], size, apart + step, apart * tick + step * (tick - burstFrom));
        }
        const double ageS = (hostTimeOf(tick + size / 2) - targetsSince) * speed;
        world.scatter(chunk.data(), width[TX], tick, size, frequency, ageS);
    }

    void record(Tick tick, int count, bool ends) {
        const std::string_view bytes(reinterpret_cast<const char *>(sent.data()), sent.size() * sizeof(Sample));
        const uint64_t digest = std::hash<std::string_view>()(bytes);
        const bool fresh = digests.insert(digest).second;
        AirRecord head{hostTimeOf(tick), hostTime(), world.rate, oscillator[TX] + nco[TX], tick,
                       digest,           count,      width[TX],  fresh,                    ends};
        const iovec parts[] = {{&head, sizeof head}, {sent.data(), bytes.size()}};
        if (writev(airLog, parts, 1 + fresh) < 0) throw std::runtime_error("cannot write the air log");
    }

    mutable std::mutex mutex;
    const SoapySDR::Kwargs given;
    SoapySDR::Kwargs settings;
    std::pair<ino_t, long> controlVersion;
    std::map<std::string, int> injected, chances;
    World world;
    std::string targetsText;
    const double opened = hostTime();
    double refreshAt = 0, targetsSince = 0, speed = 1, oscillator[2] = {}, nco[2] = {};
    long long epochNs = 0;
    int width[2] = {1, 1}, airLog = -1, eventLog = -1;
    bool active[2] = {}, skipsCalibration[2] = {}, uncalibrated = false;

    std::map<Tick, double> tunings = {{0, 0}};
    Tick firstRead = 0, nextRead = 0, holeAt = 0, holeEnd = 0;
    long long offGridNs = 0;
    bool lateCommand = false;

    std::map<size_t, double> gainsDb;
    Tick burstFrom = 0, queuedUntil = 0, loudUntil = -HELD;
    double fedAt = 0;
    int buffer = 0;
    bool inBurst = false, dropping = false, slipped = false;
    std::deque<Report> reports;
    std::set<uint64_t> digests;
    Samples sent, chunk;
};

// It is found only when it is asked for by name.
SoapySDR::KwargsList find(const SoapySDR::Kwargs &arguments) {
    const auto driver = arguments.find("driver");
    if (driver == arguments.end() || driver->second != "fdatest") return {};
    return {arguments};
}

SoapySDR::Device *make(const SoapySDR::Kwargs &arguments) { return new TestRadio(arguments); }

const SoapySDR::Registry registration("fdatest", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
