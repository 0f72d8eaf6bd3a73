"""Small copies of an image."""

from torch import Tensor


def block_means(image: Tensor, rows: int, columns: int) -> Tensor:
    """Of the whole blocks of an `(..., H, W)` image. It is several times faster than pooling."""
    down, across = image.shape[-2] // rows, image.shape[-1] // columns
    lines = image[..., : down * rows, : across * columns].unflatten(-2, (down, rows))
    lines = lines.sum(-2) if rows > 1 else lines.squeeze(-2)
    pieces = lines.unflatten(-1, (across, columns))
    # torch sums a short last dimension slowly.
    total = pieces.sum(-1) if columns > 4 else sum(pieces.unbind(-1)[1:], pieces[..., 0])
    return total / (rows * columns)
