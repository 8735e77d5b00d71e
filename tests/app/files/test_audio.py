"""Audio files: samples, channel layouts, tags and damaged headers."""

import os
import struct
import sys

import numpy as np
import numpy.testing as npt
import pyfar as pf
import pytest
import soundfile

from pyfar_rirflow import _checks
from pyfar_rirflow._app.files import audio, tags
from pyfar_rirflow._app.files.formats import read_signal, write_signals
from pyfar_rirflow._findings.messages import RestorationWarning

RATE = 8000
PCM_TAIL = bytes.fromhex("00001000800000aa00389b71")
AMBISONIC_TAIL = bytes.fromhex("2107d3118644c8c1ca000000")
MASK_TAG = b"WAVEFORMATEXTENSIBLE_CHANNEL_MASK"


def frames(n_channels=2):
    rng = np.random.default_rng(0)
    return rng.integers(-20000, 20000, (801, n_channels)).astype("<i2")


def chunk(name, content):
    size = len(content)
    return name + struct.pack("<I", size) + content + bytes(size % 2)


def extensible_wav(path, mask=0, guid_tail=PCM_TAIL, extra=b""):
    layout = struct.pack(
        "<HHIIHHHHII", 0xFFFE, 4, RATE, RATE * 8, 8, 16, 22, 16, mask, 1
    )
    content = chunk(b"fmt ", layout + guid_tail) + extra
    content += chunk(b"data", frames(4).tobytes())
    path.write_bytes(chunk(b"RIFF", b"WAVE" + content))
    return path


def written_layout(path):
    content = path.read_bytes()
    start = content.index(b"fmt ") + 8
    return content[start : start + 40]


def rewrite(source, target, change=lambda samples: samples):
    signal = read_signal(source)
    signal.time = change(signal.time)
    write_signals(source, target, {"": signal}, overwrite=False)
    return signal.time


@pytest.mark.parametrize(
    ("name", "container", "endian"),
    [
        ("a.wav", "WAV", "FILE"),
        ("A.WAV", "WAV", "BIG"),
        ("-=ä 音 #1.x.Wav", "WAVEX", "FILE"),
        ("a.wav", "RF64", "FILE"),
        ("a.AIF", "AIFF", "FILE"),
        ("a.aiff", "AIFF", "LITTLE"),
        ("a.caf", "CAF", "FILE"),
        ("a.w64", "W64", "FILE"),
        ("a.irs", "WAV", "FILE"),
        ("a.left", "AIFF", "FILE"),
        ("n" * 251 + ".wav", "WAV", "FILE"),
    ],
)
def test_overs_and_faint_tails_survive(tmp_path, name, container, endian):
    source, target = tmp_path / name, tmp_path / "out" / name
    soundfile.write(source, frames(3), RATE, "PCM_16", endian, container)
    npt.assert_array_equal(read_signal(source).time, frames(3).T / 32768)
    written = rewrite(source, target, lambda x: x * np.logspace(1, -12, 801))
    npt.assert_allclose(read_signal(target).time, written, rtol=1e-7)
    info = soundfile.info(target)
    assert (info.format, info.subtype) == (container, "FLOAT")
    assert info.samplerate == RATE
    assert os.listdir(target.parent) == [name]


@pytest.mark.skipif(sys.platform != "linux", reason="names must be Unicode")
def test_name_in_a_legacy_encoding(tmp_path):
    source = extensible_wav(tmp_path / os.fsdecode(b"H\xf6rsaal.wav"))
    written = rewrite(source, tmp_path / "out" / source.name)
    result = read_signal(tmp_path / "out" / source.name)
    npt.assert_array_equal(result.time, written)


def test_double_stays_double(tmp_path):
    soundfile.write(tmp_path / "a.wav", frames() / 1e5, RATE, "DOUBLE")
    rewrite(tmp_path / "a.wav", tmp_path / "b.wav")
    result = read_signal(tmp_path / "b.wav")
    npt.assert_array_equal(result.time, frames().T / 1e5)


@pytest.mark.parametrize("suffix", [".wav", ".rf64"])
@pytest.mark.parametrize("mask", [0, 0x107, 0x603])
def test_channel_mask_is_kept(tmp_path, mask, suffix):
    target = tmp_path / f"b{suffix}"
    written = rewrite(extensible_wav(tmp_path / "a.wav", mask), target)
    expected = struct.pack("<II", mask, 3) + PCM_TAIL
    assert written_layout(target)[20:] == expected
    npt.assert_array_equal(read_signal(target).time, written)


def test_ambisonic_header_is_kept(tmp_path):
    source = extensible_wav(tmp_path / "a.AMB", guid_tail=AMBISONIC_TAIL)
    written = rewrite(source, tmp_path / "b.amb")
    expected = struct.pack("<II", 0, 3) + AMBISONIC_TAIL
    assert written_layout(tmp_path / "b.amb")[20:] == expected
    npt.assert_array_equal(read_signal(tmp_path / "b.amb").time, written)


def test_loss_of_the_ambisonic_header_is_announced(tmp_path):
    source = extensible_wav(tmp_path / "a.amb", guid_tail=AMBISONIC_TAIL)
    with pytest.warns(RestorationWarning, match="lacks .* ambisonic header"):
        rewrite(source, tmp_path / "b.aiff")


@pytest.mark.parametrize("suffix", [".wav", ".rf64"])
def test_track_names_are_kept(tmp_path, suffix):
    names = chunk(b"iXML", b"<BWFXML><NAME>W</NAME></BWFXML>")
    source = extensible_wav(tmp_path / "a.wav", extra=names)
    target = tmp_path / f"b{suffix}"
    written = rewrite(source, target)
    content = target.read_bytes()
    assert names in content
    size = content[4:8] if suffix == ".wav" else content[20:28]
    assert int.from_bytes(size, "little") == len(content) - 8
    npt.assert_array_equal(read_signal(target).time, written)


def test_aiff_channel_layout_is_kept(tmp_path):
    source = tmp_path / "a.aiff"
    soundfile.write(source, frames(4), RATE)
    layout = b"CHAN" + struct.pack(">4I", 12, 107 << 16 | 4, 0, 0)
    body = source.read_bytes()[8:] + layout
    source.write_bytes(b"FORM" + struct.pack(">I", len(body)) + body)
    written = rewrite(source, tmp_path / "b.aiff")
    assert layout in (tmp_path / "b.aiff").read_bytes()
    npt.assert_array_equal(read_signal(tmp_path / "b.aiff").time, written)


def test_channel_mask_passes_through_flac(tmp_path):
    source = extensible_wav(tmp_path / "a.wav", mask=0x603)
    written = rewrite(source, tmp_path / "b.flac")
    rewrite(tmp_path / "b.flac", tmp_path / "c.FLAC")
    with (tmp_path / "c.FLAC").open("rb") as file:
        assert dict(tags.read_flac(file))[MASK_TAG] == b"0x0603"
    rewrite(tmp_path / "c.FLAC", tmp_path / "d.wav")
    assert written_layout(tmp_path / "d.wav")[20:24] == b"\3\6\0\0"
    npt.assert_array_equal(read_signal(tmp_path / "d.wav").time, written)


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".aiff", ".caf"])
def test_tags_and_comment_are_written(tmp_path, suffix):
    source, target = tmp_path / f"a{suffix}", tmp_path / f"b{suffix}"
    with soundfile.SoundFile(source, "w", RATE, 2) as file:
        file.title, file.comment = "Aula", "seat 4"
        file.write(frames())
    signal = read_signal(source)
    signal.comment += "\nrestored"
    write_signals(source, target, {"": signal}, overwrite=False)
    with soundfile.SoundFile(target) as file:
        assert (file.title, file.comment) == ("Aula", "seat 4\nrestored")


def test_wav_has_no_time_stamp(tmp_path):
    rewrite(extensible_wav(tmp_path / "a.wav"), tmp_path / "b.wav")
    assert "time stamp : 0\n" in soundfile.info(tmp_path / "b.wav").extra_info


@pytest.mark.parametrize("peak", [2, -2, 1])
def test_flac_is_turned_down_rather_than_clipped(tmp_path, peak):
    soundfile.write(tmp_path / "a.flac", frames(), RATE)
    samples = frames().T / 32768
    samples[0, 0] = peak
    with pytest.warns(RestorationWarning, match="turned down by"):
        rewrite(tmp_path / "a.flac", tmp_path / "b.flac", lambda _: samples)
    result = read_signal(tmp_path / "b.flac").time
    npt.assert_allclose(result, samples / abs(peak), atol=2**-22)


def test_flac_announces_a_buried_tail(tmp_path):
    soundfile.write(tmp_path / "a.flac", frames(), RATE)
    with pytest.warns(RestorationWarning, match="24-bit quantisation"):
        rewrite(
            tmp_path / "a.flac",
            tmp_path / "b.flac",
            lambda x: x * np.logspace(0, -9, 801),
        )
    assert soundfile.info(tmp_path / "b.flac").subtype == "PCM_24"


def test_flac_refuses_too_many_channels(tmp_path):
    soundfile.write(tmp_path / "a.wav", frames(9), RATE)
    with pytest.raises(ValueError, match="at most 8 channels"):
        rewrite(tmp_path / "a.wav", tmp_path / "b.flac")
    assert os.listdir(tmp_path) == ["a.wav"]


def test_wav_beyond_its_size_limit_becomes_rf64(tmp_path, monkeypatch):
    monkeypatch.setattr(audio, "_MAX_32_BIT_BYTES", 1000)
    rewrite(extensible_wav(tmp_path / "a.wav"), tmp_path / "b.wav")
    assert soundfile.info(tmp_path / "b.wav").format == "RF64"


@pytest.mark.parametrize(
    "suffix",
    [".wav", ".rf64", ".aiff", ".flac", ".caf", ".w64", ".au", ".ogg", ".mp3"],
)
@pytest.mark.parametrize("share", [0, 0.005, 0.6, 0.99])
def test_truncated_file_is_refused(tmp_path, suffix, share):
    path = tmp_path / f"a{suffix}"
    soundfile.write(path, frames(), RATE)
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match="truncated|damaged|no header"):
        read_signal(path)


@pytest.mark.parametrize("size", [0xFFFFFFFF, 0x7FFFF000])
def test_wav_from_a_pipe_is_read(tmp_path, size):
    content = bytearray(extensible_wav(tmp_path / "a.wav").read_bytes())
    struct.pack_into("<I", content, content.index(b"data") + 4, size)
    (tmp_path / "a.wav").write_bytes(content)
    result = read_signal(tmp_path / "a.wav")
    npt.assert_array_equal(result.time, frames(4).T / 32768)


def saved(path, **options):
    soundfile.write(path, frames(), RATE, **options)
    return bytearray(path.read_bytes())


def assert_whole(path, content):
    path.write_bytes(content)
    npt.assert_array_equal(read_signal(path).time, frames().T / 32768)
    target = path.with_stem("result")
    written = rewrite(path, target)
    npt.assert_array_equal(read_signal(target).time, written)


@pytest.mark.parametrize(
    ("name", "marker", "offset", "size"),
    [
        ("a.wav", b"data", 4, bytes(4)),
        ("a.aiff", b"SSND", 4, bytes(4)),
        ("a.aiff", b"SSND", 4, b"\x7f\0\0\x08"),
        ("a.rf64", b"ds64", 8, bytes(24)),
        ("a.caf", b"data", 4, b"\xff" * 8),
        ("a.w64", b"data", 16, b"\xff" * 7 + b"\x7f"),
        ("a.flac", b"fLaC", 22, bytes(20)),
    ],
)
def test_unknown_length_is_read_whole(tmp_path, name, marker, offset, size):
    content = saved(tmp_path / name)
    start = content.index(marker) + offset
    content[start : start + len(size)] = size
    assert_whole(tmp_path / name, content)


def test_flac_of_unknown_length_is_checked(tmp_path, monkeypatch):
    content = saved(tmp_path / "a.flac")
    content[22:42] = bytes(20)
    (tmp_path / "a.flac").write_bytes(content)
    (tmp_path / "cut.flac").write_bytes(content[:-100])
    with pytest.raises(ValueError, match="truncated|damaged"):
        read_signal(tmp_path / "cut.flac")
    monkeypatch.setattr(_checks, "MAX_SAMPLES", 800)
    with pytest.raises(ValueError, match="too long: 801 samples"):
        read_signal(tmp_path / "a.flac")


@pytest.mark.parametrize("tail", [b"", chunk(b"LIST", b"INFO")])
@pytest.mark.parametrize("declared", [4, 1600, 3200])
def test_wav_whose_header_lags_is_read_whole(tmp_path, declared, tail):
    content = saved(tmp_path / "a.wav")
    struct.pack_into("<I", content, 4, 36 + declared)
    struct.pack_into("<I", content, 40, declared)
    with pytest.warns(RestorationWarning, match=f"{declared} .* 3204 follow"):
        assert_whole(tmp_path / "a.wav", content + tail)


def test_aiff_whose_header_lags_is_read_whole(tmp_path):
    content = saved(tmp_path / "a.aiff")
    struct.pack_into(">I", content, content.index(b"COMM") + 10, 100)
    struct.pack_into(">I", content, content.index(b"SSND") + 4, 408)
    with pytest.warns(RestorationWarning, match="interrupted recording"):
        assert_whole(tmp_path / "a.aiff", content)


@pytest.mark.parametrize(
    "tail",
    [
        bytes(5000),
        b"\r\n",
        b"TAG" + b"title".ljust(125),
        b"\0\0" + chunk(b"smpl", b"odd"),
        chunk(b"iXML", b"<cut short>")[:-6],
    ],
    ids=["zeros", "line end", "ID3v1", "misaligned", "cut chunk"],
)
def test_what_follows_the_samples_is_no_sound(tmp_path, tail):
    assert_whole(tmp_path / "a.wav", saved(tmp_path / "a.wav") + tail)


def test_bw64_is_read(tmp_path):
    content = saved(tmp_path / "a.wav", format="RF64")
    assert_whole(tmp_path / "a.wav", b"BW64" + content[4:])


def test_wave64_with_extensible_floats_and_markers(tmp_path):
    def part(name, content):
        guid = name + bytes.fromhex("f3acd3118cd100c04f8edb8a")
        return guid + struct.pack("<Q", 24 + len(content)) + content

    layout = struct.pack(
        "<HHIIHHHHII", 0xFFFE, 2, RATE, RATE * 8, 8, 32, 22, 32, 3, 3
    )
    content = saved(tmp_path / "a.w64")[:40] + part(b"fmt ", layout + PCM_TAIL)
    content += part(b"data", (frames() / 32768).astype("<f4").tobytes())
    content += part(b"levl", b"markers.")
    struct.pack_into("<Q", content, 16, len(content))
    assert_whole(tmp_path / "a.w64", content)


def test_header_among_the_samples_is_refused(tmp_path):
    content = saved(tmp_path / "a.w64")
    start = content.index(b"data") + 24
    content[start - 8 : start] = bytes(8)
    (tmp_path / "a.w64").write_bytes(content[:start] + content)
    with pytest.raises(ValueError, match="written to a pipe|damaged"):
        read_signal(tmp_path / "a.w64")


def test_mp3_without_a_length_is_not_cut_short(tmp_path):
    # The length is then guessed from the first frames, here the largest.
    samples = np.zeros(200000)
    samples[:8000] = np.random.default_rng(0).uniform(-0.5, 0.5, 8000)
    soundfile.write(tmp_path / "a.mp3", samples, 48000)
    content = (tmp_path / "a.mp3").read_bytes()
    (tmp_path / "a.mp3").write_bytes(content[content.index(content[:2], 4) :])
    with pytest.raises(ValueError, match="does not state its length"):
        read_signal(tmp_path / "a.mp3")


@pytest.mark.parametrize("encoding", ["cp1252", "cp1251", "shift_jis", "utf8"])
def test_wav_tags_keep_their_bytes(tmp_path, encoding):
    text = "Große Зал 音".encode(encoding, errors="ignore")
    kept = chunk(b"INAM", text + b"\0") + chunk(b"IENG", b"Ada\0")
    lists = chunk(b"LIST", b"adtl")
    lists += chunk(b"LIST", b"INFO" + chunk(b"ICMT", text + b"\0") + kept)
    source = extensible_wav(tmp_path / "a.wav", extra=lists)
    signal = read_signal(source)
    signal.comment += "\nrestored"
    write_signals(source, tmp_path / "b.wav", {"": signal}, overwrite=False)
    content = (tmp_path / "b.wav").read_bytes()
    assert kept + chunk(b"ICMT", text + b"\nrestored\0") in content


def test_windows_code_page_becomes_unicode_in_flac(tmp_path):
    text = chunk(b"ICMT", "Große Halle – 5 €\0".encode("cp1252"))
    source = tmp_path / "a.wav"
    extensible_wav(source, extra=chunk(b"LIST", b"INFO" + text))
    rewrite(source, tmp_path / "b.flac")
    with soundfile.SoundFile(tmp_path / "b.flac") as file:
        assert file.comment == "Große Halle – 5 €"


@pytest.mark.parametrize("suffix", [".wav", ".aiff", ".flac", ".caf"])
@pytest.mark.parametrize("n_words", [1000, 10001])
def test_long_comment_survives(tmp_path, suffix, n_words):
    text = "Plätze " * n_words
    info = chunk(b"LIST", b"INFO" + chunk(b"ICMT", text.encode() + b"\0"))
    target = tmp_path / f"b{suffix}"
    source = extensible_wav(tmp_path / "a.wav", extra=info)
    if suffix == ".caf" and n_words > 1000:
        with pytest.warns(RestorationWarning, match="cut to 30000 bytes"):
            rewrite(source, target)
        text = "Plätze " * 3750
    else:
        rewrite(source, target)
    assert read_signal(target).comment == text
    npt.assert_array_equal(soundfile.read(target)[0], frames(4) / 32768)


def test_aiff_with_a_long_comment_is_read(tmp_path):
    note = b"ANNO" + struct.pack(">I", 9000) + b"x" * 9000
    body = saved(tmp_path / "a.aiff")[8:] + note
    content = b"FORM" + struct.pack(">I", len(body)) + body
    assert_whole(tmp_path / "a.aiff", content)
    assert read_signal(tmp_path / "result.aiff").comment == "x" * 9000


def test_caf_channel_layout_is_kept(tmp_path):
    layout = b"chan" + struct.pack(">Q3I", 12, 107 << 16 | 2, 0, 0)
    content = saved(tmp_path / "a.caf")
    assert_whole(tmp_path / "a.caf", content[:52] + layout + content[52:])
    assert layout in (tmp_path / "result.caf").read_bytes()


@pytest.mark.parametrize("suffix", [".flac", ".wav", ".aiff", ".caf", ".w64"])
@pytest.mark.parametrize("n_missing", [1, 100, 3000])
def test_full_disk_publishes_nothing(tmp_path, suffix, n_missing):
    resource = pytest.importorskip("resource")
    source, whole = extensible_wav(tmp_path / "a.wav"), tmp_path / f"b{suffix}"
    rewrite(source, whole)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    room = whole.stat().st_size - n_missing
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(OSError, match="has room|too large"):
            rewrite(source, tmp_path / f"c{suffix}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert sorted(tmp_path.iterdir()) == [source, whole]


def test_nan_is_refused(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.full(800, np.nan), RATE, "FLOAT")
    with pytest.raises(ValueError, match="NaN samples"):
        read_signal(tmp_path / "a.wav")


def test_oversize_file_is_refused_unread(tmp_path, monkeypatch):
    pf.io.write_audio(pf.Signal(np.zeros(801), RATE), str(tmp_path / "a.wav"))
    monkeypatch.setattr(_checks, "MAX_SAMPLES", 800)
    monkeypatch.delattr(soundfile.SoundFile, "read")
    with pytest.raises(ValueError, match="too long: 801 samples"):
        read_signal(tmp_path / "a.wav")
