"""The frames among the images of a TIFF or DNG file, which also holds previews and masks."""

from dataclasses import replace

from torch_hdrplus.io.formats.frame import Header
from torch_hdrplus.io.metadata.exif import Shot
from torch_hdrplus.io.metadata.tags import Tag
from torch_hdrplus.io.metadata.tiff import Directory, Tiff
from torch_hdrplus.io.read_errors import FormatError

# The bit of NewSubfileType that marks one page of several.
_PAGE = 2
_KIND = (Tag.ImageWidth, Tag.ImageLength, Tag.SamplesPerPixel, Tag.PhotometricInterpretation)


def is_whole_image(image: Directory) -> bool:
    """False for a preview, a mask or a depth map."""
    return not image.integer(Tag.NewSubfileType) & ~_PAGE


def frames_like(tiff: Tiff, main: int) -> list[int]:
    """The image `main`, and then the others of its kind and size that have pixels of their own."""

    def kind(image: Directory) -> list[int]:
        return [image.integer(code) for code in _KIND]

    def place(image: Directory) -> bytes:
        return image.data(Tag.TileOffsets) or image.data(Tag.StripOffsets)

    found, wanted = {place(tiff.images[main]): main}, kind(tiff.images[main])
    for index, image in enumerate(tiff.images):
        if index != main and is_whole_image(image) and kind(image) == wanted:
            found.setdefault(place(image), index)
    if tiff.cut and len(found) > 1:
        raise FormatError("it is truncated or damaged: some of its frames are missing")
    return list(found.values())


def frame_headers(first: Header, tiff: Tiff, images: list[int]) -> list[Header]:
    """A header for each of these images, with its own exposure where it states one."""
    if len(images) == 1:
        return [replace(first, image=images[0])]
    headers = []
    for image in images:
        # What the first page says holds for all, so it cannot overrule a frame's own tags.
        places = [index for index in dict.fromkeys([image, tiff.pages[image]]) if index]
        exif = next(filter(None, (tiff.own_exif[index] for index in places)), Directory())
        own = Shot.from_tiff(Tiff(images=[tiff.images[index] for index in places], exif=exif))
        shot = replace(first.shot, exif=Directory(first.shot.exif | own.exif))
        headers.append(replace(first, shot=shot, image=image, tiff=tiff))
    return headers


def missing_images(tiff: Tiff) -> list[str]:
    """A note for a file that names more images than it holds, as some sound ones do too."""
    return ["it names a further image beyond its end, so it may be truncated"] * tiff.cut
