"""Read signals from files, and write results to files of the same kind.

A result keeps all that its source holds beside the samples, such as tags and
the channel layout. The files in reading order:

api.py              the public `read` and `write`
formats.py          chooses audio, far or sofa by the suffix
conventions.py      what the channels are: ambisonic components, and delays
atomic.py           writes either the whole file or no file
audio.py            the samples of audio files, through libsndfile
header.py           channel layouts and other metadata of audio files
edit.py             how a result differs from its source
ambisonic_marks.py  how an audio file says that it is ambisonic
layouts.py          channel masks, and Apple's channel layouts
broadcast.py        the chunks bext, chna and axml
ixml.py             the track names and the times of field recorders
tags.py             text tags of audio files, such as the comment
moved_note.py       a note that another program has moved to other tags
chunks.py           the chunks of audio containers, and their true sizes
far.py              pyfar's archives
sofa.py             SOFA files, through netCDF4
labels.py           the gaps to inpaint, from Audacity's label files
"""
