"""LabVIEW and IAGA-2002 files, and the reference recordings."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lrao_pl.recordings.read import read_series
from lrao_pl.warning import LRaoWarning

NAN = np.nan
LVM = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n***End_of_Header***\n\n"


def segment(rows, start="0", clock="12:00:00"):
    settings = {"Channels": "2", "Date": "2024/05/06", "Time": clock, "X0": start, "Delta_X": "5,0E-1"}
    header = "".join(f"{key}\t{value}\t{value}\n" for key, value in settings.items())
    return f"{header}***End_of_Header***\nX_Value\tcoil\tprobe\tComment\n{rows}\n"


FIRST = segment("\t9\t1,125\tstart\n\t8\t2,125\n")
LATER = "\t7\t3,125\n\t6\t4,125\n"


@pytest.mark.parametrize(
    ("text", "missing"),
    [
        (FIRST + LATER, 0),
        (FIRST + "***Start_Special***\nID\t3\n***End_Special***\n" + LATER, 0),
        (FIRST + segment(LATER, start="1"), 0),
        (FIRST + segment(LATER, start="2,5"), 3),
        (FIRST + "Test_Series\tB\n" + segment(LATER, start="1"), 0),
        (FIRST + "UUT_Name\tcoil 7\nUUT_S/N\t12\n" + segment(LATER, start="1,5"), 1),
        (FIRST + segment(LATER, clock="12:00:00,9"), 0),
        (FIRST + segment(LATER, clock="12:00:02,01"), 2),
        (segment("0\t9\t1,125\n0,5\t8\t2,125\n1,5\t7\t3,125\n2\t6\t4,125\n"), 1),
    ],
)
@pytest.mark.parametrize("name", ["run.LVM", "run.txt"])
def test_labview_segments_keep_their_distance(read_text, text, missing, name):
    series = read_text(LVM + text, name=name, channel="Probe")
    assert_array_equal(series.values, [1.125, 2.125, *[NAN] * missing, 3.125, 4.125])
    assert series.sample_rate == 2


def rounded_step(rate, starts, rows):
    text = "".join(segment("\t1\t2\n" * rows, f"{start / rate:.16E}") for start in starts)
    return LVM + text.replace("5,0E-1", f"{1 / rate:.6f}")


@pytest.mark.parametrize("rate", [3000, 2048, 1024, 781.25, 1 / 0.00015, 360])
def test_labview_rounds_its_step(read_text, rate):
    assert read_text(rounded_step(rate, [0], 9), "a.lvm", channel=0).sample_rate == pytest.approx(
        rate, rel=1e-12
    )


def test_labview_segments_give_the_step_to_more_digits(read_text):
    series = read_text(rounded_step(44100, [0, 2000, 4500], 2000), "a.lvm", channel=0)
    assert series.sample_rate == 44100
    assert_array_equal(np.flatnonzero(np.isnan(series.values)), range(4000, 4500))


def test_a_given_rate_wins_within_the_rounding(read_text):
    text = rounded_step(51200, [0], 9)
    with pytest.warns(LRaoWarning, match="50000 Hz may be off by"):
        read_text(text, "a.lvm", channel=0)
    assert read_text(text, "a.lvm", channel=0, sample_rate=51200).sample_rate == 51200
    with pytest.raises(ValueError, match="not 52000 Hz"):
        read_text(text, "a.lvm", channel=0, sample_rate=52000)
    assert read_text("# dt = 0.00278\n1.5\n2\n", sample_rate=360).sample_rate == 360


def test_labview_with_commas_and_a_time_for_each_channel(read_text):
    text = (
        "LabVIEW Measurement,\nSeparator,Comma\n***End_of_Header***\nChannels,2\n***End_of_Header***\n"
        "X_Value,slow,X_Value,fast,Comment\n0,5,0,1\n1,3,0.25,4\n,,0.5,2\n"
    )
    slow, fast = (read_text(text, name="run.lvm", channel=index) for index in (0, 1))
    assert (list(slow.values), slow.sample_rate) == ([5, 3], 1)
    assert (list(fast.values), fast.sample_rate) == ([1, 4, 2], 4)


def test_labview_segments_that_overlap_are_refused(read_text):
    with pytest.raises(ValueError, match="backward at line 23"):
        read_text(LVM + FIRST + segment(LATER), name="run.lvm", channel=0)


@pytest.mark.parametrize("name", ["abc.sec", "abc.txt"])
def test_iaga_markers_and_missing_rows_are_gaps(read_text, name):
    rows = [(0, 100.25), (1, 99999.0), (2, 88888.0), (4, 101.5), (5, 99.75)]
    text = " Format   IAGA-2002   |\n Digital Sampling  10 Hz |\nDATE  TIME  DOY  ABCH  ABCZ  |\n" + "".join(
        f"2020-01-02 00:00:0{second}.000 002  {value:9.2f}  7.00\n" for second, value in rows
    )
    series = read_text(text, name=name, channel=0)
    assert_array_equal(series.values, [100.25, NAN, NAN, NAN, 101.5, 99.75])
    assert (series.sample_rate, series.channel) == (1, "ABCH")
    assert series.start.isoformat() == "2020-01-02T00:00:00+00:00"


@pytest.mark.parametrize(
    ("name", "channel", "channels", "samples", "missing", "rate"),
    [
        ("tektronix_tds1012b.csv", None, 1, 2500, 0, 5e5),
        ("rigol_ds1054z.csv", "CH1", 4, 1200, 0, 2e9),
        ("labview_decimal_comma.lvm", "Response (Trigger)", 2, 10, 0, 25600),
        ("phyphox_magnetometer.csv", "Magnetic Field y (µT)", 4, 5775, 0, 99.98),
        ("iaga2002_gaps.min", "BOUX", 4, 120, 50, 1 / 60),
        ("sanctsound_pcm32.wav", None, 1, 36605, 0, 4000),
        ("gwosc_strain.hdf5", None, 1, 131072, 0, 4096),
        ("gaps.mseed", None, 1, 54376, 1648, 200),
        ("seism.sac", None, 1, 1000, 0, 100),
        ("eeg.edf", "Fp1", 1, 89344, 0, 128),
        ("raw1.tdms", "Second Chan", 7, 2000, 0, 50000),
        ("gsr.parquet", None, 1, 30204, 0, 4),
        ("wristband.xlsx", "totalEnergyExpenditure", 17, 491, 0, 1 / 60),
        ("dmr_call_48k.sigmf-data", None, 1, 81600, 0, 48000),
    ],
)
def test_reference_files(data_dir, name, channel, channels, samples, missing, rate):
    path = data_dir / "formats" / name
    series = read_series(path, channel)
    assert (len(series.values), np.isnan(series.values).sum()) == (samples, missing)
    assert series.sample_rate == pytest.approx(rate, rel=1e-4)
    if channels > 1:
        with pytest.raises(ValueError, match=f"{channels} channels"):
            read_series(path)


@pytest.mark.parametrize(
    ("name", "channel", "options"),
    [
        ("tektronix_tds1012b.csv", 0, {"delimiter": ",", "usecols": 4}),
        ("rigol_ds1054z.csv", 0, {"delimiter": ",", "usecols": 1, "skiprows": 2}),
        ("phyphox_magnetometer.csv", 1, {"usecols": 2, "skiprows": 1}),
    ],
)
def test_reference_tables_agree_with_numpy(data_dir, name, channel, options):
    path = data_dir / "formats" / name
    assert_array_equal(read_series(path, channel).values, np.loadtxt(path, encoding="utf-8", **options))


def test_reference_strain_agrees_with_its_copy(data_dir):
    start = np.load(data_dir / "noise" / "ligo_l1_gw170817.npy")
    series = read_series(data_dir / "formats" / "gwosc_strain.hdf5", "strain/Strain")
    assert_array_equal(series.values[: len(start)], start)
