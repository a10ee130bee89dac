"""Audio whose header and size disagree."""

import io

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal

from lrao_pl.warning import LRaoWarning

SOUND = np.random.default_rng(0).integers(-30000, 30000, (5001, 2)).astype("i2")
FORMS = pytest.mark.parametrize("form", ["WAV", "WAVEX", "RF64", "W64"])


def written(form, frames=SOUND, **tags):
    with soundfile.SoundFile(buffer := io.BytesIO(), "w", 8000, 2, "PCM_16", format=form) as file:
        for key, value in tags.items():
            setattr(file, key, value)
        file.write(frames)
    return buffer.getvalue()


@FORMS
@pytest.mark.parametrize("counted", [0, 1000])
def test_sound_beyond_a_stale_header_is_read(read_text, form, counted):
    content = written(form, SOUND[:counted]) + SOUND[counted:].tobytes()
    with pytest.warns(LRaoWarning, match="header was not finished"):
        assert_array_equal(read_text(content, "a.wav", channel=[0, 1]).values, SOUND / 2**15)


@FORMS
def test_a_cut_is_found_behind_long_tags(read_text, form):
    tags = {} if form == "W64" else {"title": "t" * 1500, "artist": "a" * 1500, "comment": "c" * 1500}
    with pytest.raises(ValueError, match="truncated"):
        read_text(written(form, **tags)[:-400], "a.wav", channel=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "tail", [b"cue \4\0\0\0\0\0\0\0", b"TAG" + b"title" * 25, b"\0" * 500, b"LIST\xff\0\0\0INFO"]
)
def test_what_follows_the_sound_is_not_always_sound(read_text, tail):
    assert_array_equal(read_text(written("WAV") + tail, "a.wav", channel=1).values, SOUND[:, 1] / 2**15)


def test_flac_of_unknown_length(read_text):
    content = bytearray(written("FLAC"))
    content[22:42] = bytes(20)  # The count of samples, and their checksum
    assert_array_equal(read_text(bytes(content), "a.flac", channel=[0, 1]).values, SOUND / 2**15)
