"""The file names that a folder is searched for, in lower case."""

WRITTEN_SUFFIXES = (".tif", ".tiff", ".png", ".jpg", ".jpeg", ".jpe", ".jfif")
# Best first, for a shot that is there in several formats. HEIC is last, since it needs an extra.
PICTURE_SUFFIXES = (*WRITTEN_SUFFIXES, ".avif", ".webp", ".heic", ".heif", ".hif")
# Other programs keep their own data in these, so they are frames only where little else is.
ARRAY_SUFFIXES = (".npy", ".pgm")
FITS_SUFFIXES = (".fits", ".fit", ".fts", ".fz")
RAW_SUFFIXES = (
    ".dng", ".3fr", ".arq", ".arw", ".bay", ".bmq", ".cap", ".cine", ".cr2", ".cr3", ".crw", ".cs1",
    ".dc2", ".dcr", ".dcs", ".drf", ".erf", ".fff", ".gpr", ".ia", ".iiq", ".k25", ".kc2", ".kdc",
    ".mdc", ".mef", ".mos", ".mrw", ".nef", ".nrw", ".orf", ".ori", ".pef", ".ptx", ".pxn", ".qtk",
    ".raf", ".rdc", ".rw2", ".rwl", ".sr2", ".srf", ".srw", ".sti", ".x3f", ".raw",
    *FITS_SUFFIXES,
)  # fmt: skip
# Pictures and videos that we recognise only to say so.
UNSUPPORTED_SUFFIXES = (".jxl", ".bmp", ".gif", ".exr")
VIDEO_SUFFIXES = (
    ".mp4", ".mov", ".m4v", ".3gp", ".avi", ".mkv", ".webm", ".mts", ".m2ts", ".mpg", ".mpeg",
    ".wmv", ".mxf",
)  # fmt: skip
