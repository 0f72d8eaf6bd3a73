"""The tags of a DNG's camera profile, in the byte order of the files that we write."""

import struct

import numpy as np

from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import Directory

_NAMES = (
    "ColorMatrix", "CameraCalibration", "ReductionMatrix", "ForwardMatrix", "AnalogBalance",
    "CalibrationIlluminant", "IlluminantData", "Profile", "AsShotProfileName",
    "BaselineExposureOffset", "DefaultBlackRender",
)  # fmt: skip
# They brighten the scene, so they hold whatever the colours, and for a monochrome camera too.
GAIN_TABLES = (Tag.ProfileGainTableMap, Tag.ProfileGainTableMap2)
CALIBRATION = [tag for tag in Tag if tag.name.startswith(_NAMES) and tag not in GAIN_TABLES]

# These tags are typed as bytes, but hold numbers in the file's order: first the fields given
# here, and then words of four bytes.
_FIELDS = {
    Tag.ProfileGainTableMap: "2I4Q6I",
    Tag.ProfileGainTableMap2: "2I4Q10I",
    Tag.ProfileDynamicRange: "2H",
    Tag.IlluminantData1: "H",
    Tag.IlluminantData2: "H",
    Tag.IlluminantData3: "H",
}
# The bytes of each gain in a ProfileGainTableMap2, by its DataType.
_DATA_TYPE, _GAIN_BYTES = 12, {0: 1, 1: 2, 2: 2}


def in_little_endian(tags: Directory) -> Directory:
    """The tags of a big-endian file, with those turned round that only their reader can turn."""
    turned = Directory(tags)
    for code in tags.keys() & _FIELDS.keys():
        data, layout = tags.data(code), _FIELDS[Tag(code)]
        if len(data) < (start := struct.calcsize(">" + layout)):
            del turned[code]
            continue
        fields = struct.unpack_from(">" + layout, data)
        size = _GAIN_BYTES.get(fields[_DATA_TYPE], 4) if code == Tag.ProfileGainTableMap2 else 4
        words = np.frombuffer(data, f"u{size}", (len(data) - start) // size, start).byteswap()
        turned[code] = tags[code]._replace(
            data=struct.pack("<" + layout, *fields) + words.tobytes()
        )
    return turned
