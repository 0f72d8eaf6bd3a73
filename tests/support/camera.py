"""DNG files as cameras write them, made with tifffile and none of the package's own code."""

import json
import shutil
import struct
import subprocess
from fractions import Fraction

import numpy as np
import pytest
import tifffile

XTRANS = ("GGRGGB", "GGBGGR", "BRGRBG", "GGBGGR", "GGRGGB", "RBGBRG")
XYZ_FROM_SRGB = np.array(
    [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
)
CAMERA_FROM_XYZ = np.array([[0.72, -0.17, -0.09], [-0.5, 1.3, 0.22], [-0.12, 0.27, 0.55]])
CAMERA_FROM_SRGB = CAMERA_FROM_XYZ @ XYZ_FROM_SRGB
NEUTRAL = CAMERA_FROM_SRGB.sum(1) / CAMERA_FROM_SRGB.sum(1)[1]

# Name: code and TIFF type.
TAGS = {
    "Make": (271, 2), "Model": (272, 2), "Orientation": (274, 3), "Artist": (315, 2),
    "CFARepeatPatternDim": (33421, 3), "CFAPattern": (33422, 1), "ExposureTime": (33434, 5),
    "FNumber": (33437, 5), "ISO": (34855, 3), "RecommendedExposureIndex": (34866, 4),
    "DateTimeOriginal": (36867, 2), "MakerNote": (37500, 7), "UserComment": (37510, 7),
    "LensModel": (42036, 2), "DNGVersion": (50706, 1), "UniqueCameraModel": (50708, 2),
    "CFAPlaneColor": (50710, 1), "LinearizationTable": (50712, 3),
    "BlackLevelRepeatDim": (50713, 3), "BlackLevel": (50714, 5), "BlackLevelDeltaH": (50715, 10),
    "BlackLevelDeltaV": (50716, 10), "WhiteLevel": (50717, 4), "DefaultCropOrigin": (50719, 5),
    "DefaultCropSize": (50720, 5), "ColorMatrix1": (50721, 10), "ColorMatrix2": (50722, 10),
    "CameraCalibration1": (50723, 10), "AnalogBalance": (50727, 5), "AsShotNeutral": (50728, 5),
    "AsShotWhiteXY": (50729, 5), "BaselineExposure": (50730, 10), "DNGPrivateData": (50740, 1),
    "CalibrationIlluminant1": (50778, 3), "CalibrationIlluminant2": (50779, 3),
    "ActiveArea": (50829, 4), "ForwardMatrix1": (50964, 10), "RowInterleaveFactor": (50975, 3),
    "OpcodeList1": (51008, 7), "OpcodeList2": (51009, 7), "OpcodeList3": (51022, 7),
    "NoiseProfile": (51041, 12), "DefaultScale": (50718, 5), "DefaultUserCrop": (51125, 5),
    "ColumnInterleaveFactor": (52547, 3), "ForwardMatrix2": (50965, 10), "XMP": (700, 1),
    "ColorMatrix3": (52531, 10), "CalibrationIlluminant3": (52529, 3), "DateTime": (306, 2),
    "IlluminantData1": (52533, 7), "IlluminantData3": (52535, 7), "SubSecTime": (37521, 2),
    "ProfileGainTableMap": (52525, 7), "ProfileGainTableMap2": (52544, 7),
    "ProfileDynamicRange": (52551, 7), "ExtraCameraProfiles": (50933, 4),
    "AsShotProfileName": (50934, 2), "ProfileHueSatMapData1": (50938, 11),
}  # fmt: skip
RAW_IFD_CODES = {33421, 33422, *range(50710, 50721), 50829, 51008, 51009, 51022, 51041, 51125}
# tifffile will not write the Exif pointer, so this code stands in for it and is patched.
_STAND_IN = 34664


def _entry(name, value):
    code, kind = TAGS[name]
    if kind == 2:
        return code, kind, 0, value
    if isinstance(value, bytes):
        return code, kind, len(value), value
    values = np.ravel(value).tolist()
    if kind in (5, 10):
        ratios = [Fraction(each).limit_denominator(100_000).as_integer_ratio() for each in values]
        return code, kind, len(values), [part for ratio in ratios for part in ratio]
    return code, kind, len(values), values


def camera_tags(pattern=("RG", "GB"), **changes):
    """The camera's tags for tifffile. None removes one."""
    tags = {
        "Make": "Acme", "Model": "One", "DNGVersion": [1, 4, 0, 0], "BlackLevel": 64,
        "WhiteLevel": 1023, "ColorMatrix1": CAMERA_FROM_XYZ, "CalibrationIlluminant1": 21,
        "AsShotNeutral": NEUTRAL, "NoiseProfile": [1e-3, 1e-5],
    }  # fmt: skip
    if pattern:
        tags["CFARepeatPatternDim"] = [len(pattern), len(pattern[0])]
        tags["CFAPattern"] = ["RGBCMYW".index(letter) for letter in "".join(pattern)]
    return [_entry(name, value) for name, value in (tags | changes).items() if value is not None]


def write_camera_file(path, pixels, pattern=("RG", "GB"), *, exif=None, sub_ifd=False, **options):
    """Capitalised options are tags, and None removes one. The others go to tifffile."""
    changes = {name: options.pop(name) for name in list(options) if name[0].isupper()}
    entries = camera_tags(pattern, **changes)
    entries += [(_STAND_IN, 4, 1, 0)] if exif else []
    file_options = {name: options.pop(name) for name in ("byteorder", "bigtiff") if name in options}
    if pixels.ndim == 3:
        options.setdefault("planarconfig", "contig")
    with tifffile.TiffWriter(path, **file_options) as tiff:
        if sub_ifd:
            main = [entry for entry in entries if entry[0] not in RAW_IFD_CODES]
            entries = [entry for entry in entries if entry[0] in RAW_IFD_CODES]
            preview = np.zeros((8, 8, 3), np.uint8)
            tiff.write(preview, subfiletype=1, subifds=1, extratags=main, metadata=None)
        photometric = "minisblack" if pixels.ndim == 2 or pixels.shape[-1] != 3 else "rgb"
        options.setdefault("photometric", photometric)
        tiff.write(pixels, subfiletype=0, extratags=entries, metadata=None, **options)
    patch(path, PhotometricInterpretation=32803 if pattern else 34892)
    if exif:
        _append_exif(path, exif)
    return path


def patch(path, **values):
    """Overwrite tags of the raw image."""
    with tifffile.TiffFile(path, mode="r+") as tiff:
        page = tiff.pages[0].pages[0] if tiff.pages[0].subifds else tiff.pages[0]
        for name, value in values.items():
            wide = {"dtype": 4} if name.startswith(("Image", "Strip", "Tile")) else {}
            page.tags[name].overwrite(value, **wide)


def replace_segments(path, segments, **tags):
    """Point the raw image at these strips or tiles, stored last to first with gaps between."""
    offsets = []
    with path.open("ab") as file:
        for segment in reversed(segments):
            offsets.insert(0, file.tell())
            file.write(segment + b"gap!")
    with tifffile.TiffFile(path) as tiff:
        kind = "Tile" if tiff.pages[0].is_tiled else "Strip"
    places = {f"{kind}Offsets": offsets, f"{kind}ByteCounts": [len(each) for each in segments]}
    patch(path, **places, **tags)


def _append_exif(path, exif):
    with tifffile.TiffFile(path) as tiff:
        order, pointer = tiff.byteorder, tiff.pages[0].tags[_STAND_IN].offset
    data = bytearray(path.read_bytes())
    data += bytes(len(data) % 2)
    struct.pack_into(order + "HHII", data, pointer, 34665, 4, 1, len(data))
    table, values = struct.pack(order + "H", len(exif)), b""
    start = len(data) + 6 + 12 * len(exif)
    for code, kind, count, value in sorted(_entry(*item) for item in exif.items()):
        if kind == 2:
            value, count = value.encode() + b"\0", len(value.encode()) + 1
        elif kind != 7:
            value = struct.pack(f"{order}{len(value)}{'H' if kind == 3 else 'I'}", *value)
        if len(value) > 4:
            value, values = struct.pack(order + "I", start + len(values)), values + value
        table += struct.pack(order + "HHI4s", code, kind, count, value)
    path.write_bytes(data + table + bytes(4) + values)


def lossless_jpeg(pixels, restart=0, complete=False):
    """`(rows, columns, components)` as 16-bit lossless JPEG (ITU T.81, predictor 1).

    `restart` is a number of rows. A `complete` table uses the code of all ones too.
    """
    lengths = [4] * 15 + [5] * 2 if complete else [5] * 17
    codes = [
        f"{size + 15 * (complete and size > 14):0{bits}b}" for size, bits in enumerate(lengths)
    ]
    intervals = []
    for top in range(0, len(pixels), restart or len(pixels)):
        values = pixels[top : top + (restart or len(pixels))].astype(int)
        differences = values - np.roll(values, 1, axis=1)
        differences[:, 0] = np.diff(values[:, 0], axis=0, prepend=1 << 15)
        bits = ""
        for difference in ((differences + 32767) % 65536 - 32767).ravel().tolist():
            size = abs(difference).bit_length()
            extra = difference if difference > 0 else difference + (1 << size) - 1
            bits += codes[size] + (f"{extra:0{size}b}" if 0 < size < 16 else "")
        intervals.append(bits)
    tables = _segment(0xDD, struct.pack(">H", restart * pixels.shape[1])) if restart else b""
    return _jpeg(0xC3, 16, pixels.shape, intervals, tables, lengths)


def blocky_jpeg(rows, columns):
    """12-bit lossy JPEG whose blocks are flat, each a step brighter than the last."""
    tables = _segment(0xDB, b"\x10" + b"\0\x10" * 64) + _segment(0xC4, bytes([16, 1, *[0] * 16]))
    step, end_of_block = "00010" + "11", "0"
    return _jpeg(
        0xC1, 12, (rows, columns, 1), [(step + end_of_block) * (rows * columns // 64)], tables
    )


def _segment(marker, data):
    return struct.pack(">BBH", 0xFF, marker, len(data) + 2) + data


def _jpeg(kind, depth, shape, intervals, tables, lengths=(5,) * 17):
    rows, columns, count = shape
    scan = b""
    for index, bits in enumerate(intervals):
        bits += "1" * (-len(bits) % 8)
        scan += bytes([0xFF, 0xD0 + (index - 1) % 8]) if index else b""
        scan += int(bits, 2).to_bytes(len(bits) // 8, "big").replace(b"\xff", b"\xff\0")
    frame = struct.pack(">BHHB", depth, rows, columns, count)
    frame += b"".join(bytes([index, 0x11, 0]) for index in range(count))
    table = bytes([0, *(lengths.count(length) for length in range(1, 17)), *range(17)])
    start = bytes([count, *[part for index in range(count) for part in (index, 0)], 1, 0, 0])
    head = _segment(kind, frame) + tables + _segment(0xC4, table) + _segment(0xDA, start)
    return b"\xff\xd8" + head + scan + b"\xff\xd9"


def opcode_list(*opcodes):
    """From (id, parameters) pairs."""
    parts = [struct.pack(">4I", id, 0x01030000, 1, len(data)) + data for id, data in opcodes]
    return struct.pack(">I", len(parts)) + b"".join(parts)


def area(top, left, bottom, right, plane=0, planes=1, pitch=(1, 1)):
    return struct.pack(">8I", top, left, bottom, right, plane, planes, *pitch)


def gain_map(where, gains, spacing=None, origin=(0, 0)):
    gains = np.atleast_3d(gains)
    spacing = spacing or [1 / max(1, side - 1) for side in gains.shape[:2]]
    grid = struct.pack(">2I4dI", *gains.shape[:2], *spacing, *origin, gains.shape[2])
    return 9, where + grid + gains.astype(">f4").tobytes()


def sensor_numbers(shape=(48, 64), seed=0, low=40, high=1000):
    return np.random.default_rng(seed).integers(low, high, shape).astype(np.uint16)


def scene(rows=192, columns=256):
    """`(rows, columns, 3)` linear sRGB: smooth, coloured, from deep shadow to 0.6."""
    y, x = np.mgrid[:rows, :columns] / max(rows, columns)
    light = 0.01 * 60 ** (0.7 * x + 0.15 + 0.15 * np.sin(9 * y))
    tint = [0.8 + 0.2 * np.sin(7 * x + 5 * y + phase) for phase in (0, 2, 4)]
    return light[..., None] * np.stack(tint, -1)


def expose(srgb, pattern=("RG", "GB"), noise=(0, 0), seed=0, clip=1023):
    """What the 10-bit camera records of a scene."""
    camera = srgb @ CAMERA_FROM_SRGB.T / CAMERA_FROM_SRGB.sum(1)[1]
    if pattern:
        y, x = np.indices(srgb.shape[:2])
        channels = np.array([["RGB".index(letter) for letter in row] for row in pattern])
        camera = camera[y, x, channels[y % len(pattern), x % len(pattern[0])]]
    spread = np.sqrt(noise[0] * camera.clip(0) + noise[1])
    camera = camera + spread * np.random.default_rng(seed).standard_normal(camera.shape)
    return np.rint(64 + 959 * camera).clip(0, clip).astype(np.uint16)


def write_burst(folder, count=3, name="frame{}.dng", **options):
    folder.mkdir(exist_ok=True)
    return [
        write_camera_file(folder / name.format(index), sensor_numbers(seed=index), **options)
        for index in range(count)
    ]


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def exiftool(*paths):
    """One dictionary of "group:tag" a file, with what exiftool's validation says of it."""
    command = [tool("exiftool"), "-j", "-n", "-a", "-G1", "-all", "-validate", "-warning", *paths]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
