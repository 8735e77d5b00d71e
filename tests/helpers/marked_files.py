"""Write files whose headers say what their channels are, byte by byte."""

import struct
from pathlib import Path

import netCDF4
import numpy as np
import soundfile
from rooms import LOW_RATE

PLAIN_GUID = bytes.fromhex("00001000800000aa00389b71")
B_FORMAT_GUID = bytes.fromhex("2107d3118644c8c1ca000000")
AMBIX_UUID = bytes.fromhex("1ad318c300e55576be2d0dca2460bc89")


def wav(name, samples, guid=PLAIN_GUID, mask=0, **chunks):
    """Write (channel, sample) as extensible WAV, with further chunks."""
    count = len(samples)
    sizes = (LOW_RATE, 4 * count * LOW_RATE, 4 * count, 32, 22, 32)
    fmt = struct.pack("<HHIIHHHHII", 0xFFFE, count, *sizes, mask, 3) + guid
    data = np.transpose(samples).astype("<f4").tobytes()
    body = b"WAVE"
    for key, content in {"fmt ": fmt, **chunks, "data": data}.items():
        body += key.encode() + struct.pack("<I", len(content)) + content
        body += bytes(len(content) % 2)
    Path(name).write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    return name


def wav_chunks(name):
    """Return the content of each chunk of a WAV file."""
    rest = Path(name).read_bytes()[12:]
    chunks = {}
    while rest:
        key, size = struct.unpack_from("<4sI", rest)
        chunks[key.decode()] = rest[8 : 8 + size]
        rest = rest[8 + size + size % 2 :]
    return chunks


def caf(name, samples, **chunks):
    soundfile.write(name, np.transpose(samples), LOW_RATE, "FLOAT")
    content = Path(name).read_bytes()
    added = b"".join(
        key.encode() + struct.pack(">Q", len(x)) + x
        for key, x in chunks.items()
    )
    Path(name).write_bytes(content[:52] + added + content[52:])
    return name


def apple_tag(kind, count):
    return struct.pack(">3I", kind << 16 | count, 0, 0)


def apple_labels(*labels):
    descriptions = [struct.pack(">I16x", label) for label in labels]
    return struct.pack(">3I", 0, 0, len(labels)) + b"".join(descriptions)


def adaptor(matrix, byte_order=">"):
    shape = struct.pack(f"{byte_order}II", *np.shape(matrix))
    return AMBIX_UUID + shape + np.array(matrix, f"{byte_order}f4").tobytes()


def track_list(names, more=""):
    """Return an iXML chunk that names the channels."""
    tracks = "".join(
        f"<TRACK><CHANNEL_INDEX>{number}</CHANNEL_INDEX>"
        f"<INTERLEAVE_INDEX>{number}</INTERLEAVE_INDEX>"
        f"<NAME>{name}</NAME></TRACK>"
        for number, name in enumerate(names, start=1)
    )
    count = f"<TRACK_COUNT>{len(names)}</TRACK_COUNT>"
    text = f"<BWFXML>{more}<TRACK_LIST>{count}{tracks}</TRACK_LIST></BWFXML>"
    return text.encode()


def sofa(name, samples, axes="MRN", harmonics=(), delay=None, **attributes):
    """Write responses; ``delay`` is its dimensions and its values."""
    with netCDF4.Dataset(name, "w") as file:
        for axis, size in zip(
            f"{axes}I", (*np.shape(samples), 1), strict=True
        ):
            file.createDimension(axis, size)
        file.createVariable("Data.IR", "f8", tuple(axes))[:] = samples
        file["Data.IR"].setncatts(attributes)
        if attributes:
            file.SOFAConventions = "AmbisonicsDRIR"
        file.createVariable("Data.SamplingRate", "f8", "I")[:] = LOW_RATE
        for kind in harmonics:
            positions = file.createVariable(f"{kind}Position", "f8", "I")
            positions.Type = "spherical harmonics"
        if delay:
            dimensions, values = delay
            variable = file.createVariable("Data.Delay", "f8", (*dimensions,))
            variable[:] = values
    return name
