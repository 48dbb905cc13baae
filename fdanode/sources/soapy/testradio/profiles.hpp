// How the test radio imitates real ones. `profile=NAME` sets these arguments, and any that is given
// beside it wins. The habits were read in the drivers' sources; the sizes are typical, not measured.
//
// The scene:
//   targets, emitters         see docs/radio.md
//   leakage_db, noise_db      from each transmitter to each receiver at the lowest gain, and the noise
//   delay                     the radio's own, in samples
//   chain_errors, seed        0 makes the chains ideal; the seed of all that is random
//   log, control              a folder for what was on air; a file of arguments, read while it runs
// The device:
//   hardware                  its name
//   transmitters, receivers   its channels, of which `board_channels` are on the first board
//   bits, truncates           its converter, which may cut toward zero instead of rounding
//   rate_step, master_clock   rates are multiples of the one, or whole fractions of the other
//   rates                     the only ones that it has, though it reads back any
//   frequency_step, nco       its synthesiser's step; an NCO makes up the rest, unless BB is 0
//   transmit_offset_hz        how far the transmitters' oscillator lies from the receivers', unreported
//   shared_oscillator         on one frequency, the receivers' own oscillator is off
//   opens_filters             setting up a stream opens the analogue filters
//   gain_db                   the transmit gain that it is found at
//   calibrates_s              starting any stream first calibrates the transmitters, unless skipCal
//   restart_resets_clock      starting the transmitters a second time sets the clock back
//   clock, clock_s, ppm, jump_s, clock_step    its clock: whether, start, error, a jump, and its step
// Sending:
//   mtu, padding              the most samples a call, and the zeros added after a burst
//   sends_late                a late burst goes out at once, unreported; each fills whole buffers of `buflen`
//   reports, vague_reports    whether it reports on bursts; it dates them by the newest sample written
//   slips_after_s             after so long without a write, the last transmitter lags until a restart
// Receiving:
//   buffer_s                  its queue, which overflows
//   transfers                 instead, a queue of so many whole `mtu`, which drops the newest in silence
//   whole_transfers           samples come only in whole `mtu`
//   blocking                  a read ignores its timeout
//   timestamps, time_scale    whether reads are dated, and how fast those dates run between transfers
//   stops_on_overflow, off_grid    after an overflow it stops, or samples so far between the old instants
// Faults:
//   late_bursts, underflows, overflows, gaps, late_starts     how many of each to inject
//   partial, unplugged, stalled, blocked, hung, unlocked      1 makes calls partial, fails them, stops
//                             the samples, takes none, blocks a read, or unlocks the oscillator

#pragma once

#include <map>
#include <string>

inline const std::map<std::string, std::string> PROFILES = {
    {"plain", ""},
    {"b210", "hardware=B210,nco=1,frequency_step=2.38419005428,opens_filters=1,stops_on_overflow=1"},
    {"x310", "hardware=X310,nco=1,frequency_step=5626.4,master_clock=200e6,bits=16,board_channels=2"},
    {"limesdr", "hardware=LimeSDR-USB,frequency_step=14.6484375,shared_oscillator=1,calibrates_s=0.2,"
                "gain_db=30,clock_step=2040,padding=510,vague_reports=1,slips_after_s=0.5"},
    {"bladerf", "hardware=bladerf2,frequency_step=2.3,truncates=1,restart_resets_clock=1,gain_db=60,"
                "mtu=4096,sends_late=1,blocking=1"},
    {"bladerf-sensor", "hardware=bladerf2,gain_db=60,mtu=4096,transfers=34,whole_transfers=1,blocking=1"},
    {"rtlsdr", "hardware=R820T,transmitters=0,receivers=1,mtu=131072,whole_transfers=1,time_scale=2"},
    {"pluto", "hardware=ADALM-PLUTO,transmitters=1,receivers=1,clock=0,timestamps=0,mtu=65536,"
              "transfers=5,whole_transfers=1,blocking=1"},
    {"airspy", "hardware=Airspy,transmitters=0,receivers=1,clock=0,timestamps=0,rates=2.5e6/10e6"},
};
