"""The header of a result is true of it, or it is gone."""

import struct
from xml.etree import ElementTree

import numpy as np
import pyfar as pf
import pytest
from commands import noisy_small_room, tapered_chirp
from folders import load
from marked_files import (
    B_FORMAT_GUID,
    PLAIN_GUID,
    adaptor,
    apple_labels,
    apple_tag,
    caf,
    track_list,
    wav,
    wav_chunks,
)
from rooms import LOW_RATE
from scipy.signal import fftconvolve

import pyfar_rirflow as rf
from pyfar_rirflow._app.files import formats

FOUR = noisy_small_room(4).time / 2
# 200 hours are more samples than the low half of a time stamp holds.
START = 200 * 3600 * LOW_RATE
SPEED = f"""<PROJECT>Aula</PROJECT><SPEED>
<FILE_SAMPLE_RATE>{LOW_RATE}</FILE_SAMPLE_RATE>
<AUDIO_BIT_DEPTH>32</AUDIO_BIT_DEPTH>
<TIMESTAMP_SAMPLE_RATE>{LOW_RATE}</TIMESTAMP_SAMPLE_RATE>
<TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI>1</TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI>
<TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO>{START - 2**32}
</TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO></SPEED>
<SYNC_POINT_LIST><SYNC_POINT_COUNT>0</SYNC_POINT_COUNT></SYNC_POINT_LIST>"""
HISTORY = b"A=PCM,F=8000,W=32,T=recorder\r\n"
BEXT_FIELDS = struct.Struct("<256s82xQH64x5h180x")
BEXT = BEXT_FIELDS.pack(b"zTAKE=1\r\nzTRK1=W\r\n", START, 2, *[-2300] * 5)
CHNA = struct.pack("<HH", 4, 4) + b"".join(
    struct.pack("<H38s", x, b"ATU_0000000%d" % x) for x in (1, 2, 3, 4)
)


def written(source, channels, suffix=None):
    """Write some channels of a file, as the commands do."""
    target = source.with_name(f"result{suffix or source.suffix}")
    signals = {"": formats.read_signal(source)[(channels,)]}
    formats.write_signals(
        source, target, signals, overwrite=False, channels=channels
    )
    return target


def guid(name):
    return wav_chunks(name)["fmt "][28:]


@pytest.mark.parametrize("suffix", [".wav", ".amb"])
@pytest.mark.parametrize("n_kept", [3, 4, 9])
def test_a_lower_order_is_still_b_format(tmp_path, n_kept, suffix):
    source = wav(tmp_path / "a.amb", np.ones((9, 50)), B_FORMAT_GUID)
    assert guid(written(source, list(range(n_kept)), suffix)) == B_FORMAT_GUID


@pytest.mark.parametrize("suffix", [".wav", ".amb"])
@pytest.mark.parametrize("channels", [[0, 2, 3, 1], [0, 1, 2, 3, 4], [1]])
def test_other_channels_are_no_b_format(tmp_path, channels, suffix):
    source = wav(tmp_path / "a.amb", np.ones((9, 50)), B_FORMAT_GUID)
    if channels == [1] and suffix == ".wav":
        target = written(source, channels, suffix)
    else:
        with pytest.warns(rf.RestorationWarning, match="B-format|ambisonic"):
            target = written(source, channels, suffix)
    assert guid(target) != B_FORMAT_GUID
    assert formats.read_conventions(target).ambisonics is None


def test_reordered_tracks_keep_their_names_and_levels(run_on_room):
    wav("a.wav", FOUR, B_FORMAT_GUID, iXML=track_list("WXYZ"), bext=BEXT)
    said = run_on_room("denoise a.wav --channel 0,2,3,1 -o b.wav").err
    assert "no longer says that it is ambisonic" in said
    assert guid("b.wav") == PLAIN_GUID
    chunks = wav_chunks("b.wav")
    tracks = ElementTree.fromstring(chunks["iXML"]).iter("TRACK")
    tags = "INTERLEAVE_INDEX", "CHANNEL_INDEX", "NAME"
    assert [" ".join(map(x.findtext, tags)) for x in tracks] == [
        "1 1 W (FuMa)",
        "2 3 Y (FuMa)",
        "3 4 Z (FuMa)",
        "4 2 X (FuMa)",
    ]
    description, start, *_ = BEXT_FIELDS.unpack(chunks["bext"])
    assert (description.rstrip(b"\0"), start) == (b"zTAKE=1\r\n", START)


def test_the_loopback_leaves_the_track_list(run_on_room):
    played = tapered_chirp(LOW_RATE) / 20
    recording = fftconvolve([played], FOUR[:3], axes=1)
    loopback = np.pad(played, (0, recording.shape[1] - played.size))
    names = track_list(["Loop", *"WXY"])
    wav("a.wav", [loopback, *recording], iXML=names)
    run_on_room("deconvolve a.wav --loopback 0 -o b.amb")
    assert guid("b.amb") == B_FORMAT_GUID
    tracks = ElementTree.fromstring(wav_chunks("b.amb")["iXML"])[0]
    assert tracks.findtext("TRACK_COUNT") == "3"
    assert [x.text for x in tracks.iter("NAME")] == list("WXY")


def test_times_follow_trimming_and_resampling(run_on_room):
    click = np.pad([[0.5]], ((0, 0), (1000, 1000)))
    wav("a.wav", click, bext=BEXT + HISTORY, iXML=track_list("A", SPEED))
    run_on_room("finish a.wav --trim --sampling-rate 16000 --bits 24 -o b.wav")
    # The second run must not count the first one's cut again.
    run_on_room("finish b.wav --sampling-rate 48000 --bits 16 -o c.wav")
    chunks = wav_chunks("c.wav")
    _, start, _, *loudness = BEXT_FIELDS.unpack_from(chunks["bext"])
    assert start + load("c.wav").argmax() == 6 * (START + 1000)
    assert loudness == [0x7FFF] * 5
    assert chunks["bext"][602:] == HISTORY + (
        b"A=PCM,F=16000,W=24,M=mono,T=pyfar_rirflow\r\n"
        b"A=PCM,F=48000,W=16,M=mono,T=pyfar_rirflow\r\n"
    )
    ixml = ElementTree.fromstring(chunks["iXML"])
    speed = [int(x.text) for x in ixml.find("SPEED")]
    assert speed == [48000, 16, 48000, *divmod(start, 2**32)]
    assert [x.tag for x in ixml] == ["PROJECT", "SPEED", "TRACK_LIST"]


def test_each_take_has_its_own_time_and_channels(run_on_room):
    claps = np.hstack([FOUR[:, -2000:], FOUR, FOUR])
    wav("a.wav", claps, bext=BEXT, iXML=track_list("ABCD"))
    run_on_room("split a.wav --channel 3,0 -o takes")
    chunks = wav_chunks("takes/a-02.wav")
    first = BEXT_FIELDS.unpack(chunks["bext"])[1] - START
    take = load("takes/a-02.wav")
    assert first > 4000
    np.testing.assert_array_equal(
        take, load("a.wav")[[3, 0], first : first + take.shape[1]]
    )
    names = ElementTree.fromstring(chunks["iXML"]).iter("NAME")
    assert [x.text for x in names] == ["D", "A"]


@pytest.mark.parametrize(
    ("channels", "mask"), [([0, 1, 3], 0x403), ([1, 0, 2, 3], 0)]
)
def test_the_mask_names_the_loudspeakers_that_stay(tmp_path, channels, mask):
    target = written(wav(tmp_path / "a.wav", FOUR, mask=0x603), channels)
    assert wav_chunks(target)["fmt "][20:24] == struct.pack("<I", mask)


@pytest.mark.parametrize(
    ("marks", "channels", "layout"),
    [
        ({"chan": apple_labels(1, 2, 3, 4)}, [2, 0], apple_labels(3, 1)),
        ({"chan": apple_tag(190, 9)}, [0, 1, 2, 3], apple_tag(190, 4)),
        ({"chan": apple_tag(190, 9)}, [0, 3, 1, 2], None),
        ({"uuid": adaptor(np.eye(9))}, [0, 3, 1, 2], None),
    ],
    ids=["labels", "lower order", "other order", "adaptor matrix"],
)
def test_apples_layout_follows_the_channels(tmp_path, marks, channels, layout):
    source = caf(tmp_path / "a.caf", np.zeros((9, 50)), **marks)
    content = written(source, channels).read_bytes()
    if layout:
        assert b"chan" + struct.pack(">Q", len(layout)) + layout in content
    else:
        assert b"chan\0" not in content
        assert b"uuid" not in content


def test_adm_follows_a_new_order_and_goes_with_a_channel(tmp_path):
    source = wav(tmp_path / "a.wav", FOUR, chna=CHNA, axml=b"<adm/>")
    chunks = wav_chunks(written(source, [3, 0, 1, 2]))
    ids = struct.iter_unpack("<H38s", chunks["chna"][4:])
    assert [track for track, _ in ids] == [2, 3, 4, 1]
    assert chunks["axml"] == b"<adm/>"
    with pytest.warns(rf.RestorationWarning, match="lacks the input's ADM"):
        chunks = wav_chunks(written(source, [0, 1], ".bwf"))
    assert not chunks.keys() & {"chna", "axml"}


@pytest.mark.parametrize(
    ("names", "is_marked", "message"),
    [
        ("WXYZ", True, None),
        ("ABCD", True, "marked as FuMa, as its suffix .amb asks"),
        ("WYZX", False, "not marked as B-format"),
    ],
)
def test_an_output_named_amb(run_on_room, names, is_marked, message):
    wav("a.wav", FOUR, mask=0x33, iXML=track_list(names))
    said = run_on_room("finish a.wav -o b.amb").err
    assert message in said if message else "warning" not in said
    b_format = struct.pack("<II", 0, 3) + B_FORMAT_GUID
    assert (wav_chunks("b.amb")["fmt "][20:] == b_format) == is_marked


def test_write_marks_b_format_but_not_what_was_read_as_ambix(tmp_path):
    rf.write(pf.Signal(FOUR, LOW_RATE), tmp_path / "a.amb", subtype="PCM_24")
    expected = struct.pack("<II", 0, 1) + B_FORMAT_GUID
    assert wav_chunks(tmp_path / "a.amb")["fmt "][20:] == expected
    rf.write(rf.read(tmp_path / "a.amb"), tmp_path / "b.amb")
    assert guid(tmp_path / "b.amb") == B_FORMAT_GUID

    ambix = rf.read(caf(tmp_path / "a.caf", FOUR, chan=apple_tag(190, 4)))
    two = pf.Signal(FOUR[:2], LOW_RATE)
    for signal in (rf.finish(ambix, peak=1), two):
        target = tmp_path / "c.amb"
        with pytest.warns(rf.RestorationWarning, match="not marked as B-"):
            rf.write(signal, target, overwrite=True)
        assert B_FORMAT_GUID not in target.read_bytes()
        assert formats.read_conventions(target).ambisonics is None
