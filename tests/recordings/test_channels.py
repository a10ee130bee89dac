"""Lists of channels, complex samples and ranges of samples."""

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from lrao_pl.recordings.formats import delimited
from lrao_pl.recordings.read import channel_names, open_series, read_channels, read_series

NAN = np.nan
X, Y = np.random.default_rng(0).normal(size=(2, 200))
TABLE = "time,a,b,c\n0,5,6,7\n1,3,,9\n2,4,1,8\n4,2,7,1\n5,6,3,2\n"


def test_a_list_gives_columns_in_its_order_and_shares_their_gaps(read_text):
    series = read_text(TABLE, channel=["B", 0])
    assert_array_equal(series.values, [[6, 5], [NAN, NAN], [1, 4], [NAN, NAN], [7, 2], [3, 6]])
    assert (series.channel, series.sample_rate, series.start) == (("b", "a"), 1, None)
    alone = read_text(TABLE, channel=("c",))
    assert (alone.values.shape, alone.channel) == ((6, 1), ("c",))


def test_channels_with_their_own_times_are_aligned(read_text):
    series = read_text("time,a,time,b\n1,5,0,6\n2,3,1,2\n3,4,2,9\n", channel=["a", "b"])
    assert_array_equal(series.values, [[NAN, NAN], [5, 2], [3, 9], [NAN, NAN]])


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        (["one/x", "X2"], "no channel 'X2'"),
        (["one/x", "ONE/X"], "named twice"),
        ([], "empty"),
        (["one/x", "one/z"], "'one/x' is real and 'one/z' is complex"),
        (["one/x", "two/x"], "different sample rates: 'one/x' has 10 Hz and 'two/x' has 20 Hz"),
        (["one/x", "one/short"], "200 samples and 'one/short' has 150"),
    ],
)
def test_channels_that_do_not_go_together(tmp_path, channels, message):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"one/x": X, "one/z": X + 1j * Y, "one/short": Y[:150], "one/fs": 10})
        file.update({"two/x": Y, "two/fs": 20})
    with pytest.raises(ValueError, match=message):
        read_series(tmp_path / "a.h5", channels)


def test_a_table_is_parsed_once_for_all_its_channels(tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_text(TABLE)
    calls, parse = [], delimited.read_table
    monkeypatch.setattr(delimited, "read_table", lambda lines: calls.append(1) or parse(lines))
    every = read_channels(path)
    read_series(path, [0, 1, 2])
    assert len(calls) == 2
    assert [series.channel for series in every] == channel_names(path) == ["a", "b", "c"]
    assert_array_equal(every[0].values, [5, 3, 4, NAN, 2, 6])


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "a.h5", "matlab.h5"])
def test_complex_arrays(tmp_path, name):
    path, values = tmp_path / name, np.column_stack([X + 1j * Y, Y - 2j * X]).astype("c8")
    if name == "a.npy":
        np.save(path, values)
    elif name == "a.npz":
        np.savez(path, z=values, t=np.arange(200) / 8)
    elif name == "a.mat":
        scipy.io.savemat(path, {"z": values})
    else:
        with h5py.File(path, "w") as file:
            file["z"] = values if name == "a.h5" else values.view([("real", "f4"), ("imag", "f4")])
    assert open_series(path, 1).is_complex
    read = read_series(path, [0, 1]).values
    assert read.dtype == np.complex128
    assert_array_equal(read, values)


def test_any_range_of_samples_can_be_read(tmp_path):
    rows = np.delete(np.arange(40), [3, 10, 11, 12, 30])
    np.savez(tmp_path / "a.npz", time=rows / 4, a=X[rows], b=Y[rows])
    whole = np.full((40, 2), NAN)
    whole[rows] = np.column_stack([X, Y])[rows]
    source = open_series(tmp_path / "a.npz", ["a", "b"])
    for first in range(40):
        for last in (first + 1, first + 2, first + 9, None):
            assert_array_equal(np.concatenate(list(source.blocks(4, first, last))), whole[first:last])
