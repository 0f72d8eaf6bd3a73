"""Sums over large tensors, whose fastest form depends on the device.

A norm is one pass over memory, which is what counts on a GPU. On a CPU it is not vectorised, and
several passes over a block in cache are faster. The compiler fuses the plain form.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torch_hdrplus.core import blocking
from torch_hdrplus.core.autograd import is_transformed, needs_gradient

# The longest dimension that is summed term by term.
_SHORT = 8


def sum_of_magnitudes(spent: Tensor, dims: tuple[int, ...]) -> Tensor:
    """Σ|x| over `dims`. It may write over `spent`."""
    if norms_pay(spent):
        return torch.linalg.vector_norm(spent, 1, dims)
    return spent.abs_().sum(dims)


def sum_of_squares(values: Tensor, dims: tuple[int, ...]) -> Tensor:
    """Σx² over `dims`, which are kept."""
    if is_transformed([values]):
        return values.square().sum(dims, keepdim=True)
    return _SumOfSquares.apply(values, dims)


def with_sum_of_squares(values: Tensor, dims: tuple[int, ...]) -> tuple[Tensor, Tensor]:
    """The values, to be used from here on, and their `sum_of_squares`.

    The backward pass then adds up their two gradients in one pass.
    """
    if is_transformed([values]) or not needs_gradient([values]):
        return values, sum_of_squares(values, dims)
    return _WithSumOfSquares.apply(values, dims)


def sum_of_products(first: Tensor, second: Tensor, dim: int) -> Tensor:
    """Σ first * second along a negative `dim`, which is kept. Both have its full length."""
    if is_transformed([first, second]):
        return (first * second).sum(dim, keepdim=True)
    return _SumOfProducts.apply(first, second, dim)


def add_product(start: Tensor, first: Tensor, second: Tensor) -> Tensor:
    """start + first * second, in one pass."""
    operands = start, first, second
    if is_transformed(operands) or not needs_gradient(operands):
        return torch.addcmul(*operands)
    return _AddProduct.apply(*operands)


def add_to_first(spent: Tensor, part: Tensor, dim: int) -> Tensor:
    """`spent` with `part` added to its first entry along `dim`. It may write over `spent`."""
    if is_transformed([spent, part]):
        return torch.cat(
            [spent.narrow(dim, 0, 1) + part, spent.narrow(dim, 1, spent.shape[dim] - 1)], dim
        )
    return _AddToFirst.apply(spent, part, dim)


def norms_pay(values: Tensor) -> bool:
    """Whether ops on `values` run one by one on a device that is bound by its memory."""
    return not blocking.works_in_cache(values) and not torch.compiler.is_compiling()


def _summed_product(first: Tensor, second: Tensor, shape: Sequence[int]) -> Tensor:
    """The product, summed down to `shape`."""
    full = torch.broadcast_tensors(first, second)
    kept = (1,) * (full[0].dim() - len(shape)) + tuple(shape)
    dims = [dim for dim, size in enumerate(kept) if size < full[0].shape[dim]]
    if not dims or not blocking.works_in_cache(first) or full[0].shape[dims[0]] > _SHORT:
        return (first * second).sum_to_size(shape)
    # A CPU is slow to sum along several dimensions at once, and a running sum stays in cache.
    (a, b), *others = zip(*(x.split(1, dims[0]) for x in full), strict=True)
    total = a * b
    for a, b in others:
        total.addcmul_(a, b)
    return total.sum_to_size(shape)


class _SumOfSquares(torch.autograd.Function):
    """Its backward pass is one product, where autograd makes three."""

    @staticmethod
    def forward(context: Any, values: Tensor, dims: tuple[int, ...]) -> Tensor:
        context.save_for_backward(values)
        if norms_pay(values):
            return torch.linalg.vector_norm(values, 2, dims, keepdim=True).square_()
        return _summed_product(values, values, _reduced(values.shape, dims))

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        (values,) = context.saved_tensors
        return torch.addcmul(gradient.new_zeros(()), values, gradient, value=2), None


class _WithSumOfSquares(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Tensor, dims: tuple[int, ...]) -> tuple[Tensor, Tensor]:
        return values.view_as(values), _SumOfSquares.forward(context, values, dims)

    @staticmethod
    def backward(context: Any, by_values: Tensor, by_sum: Tensor) -> tuple[Tensor, None]:
        (values,) = context.saved_tensors
        return torch.addcmul(by_values, values, by_sum, value=2), None


class _SumOfProducts(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, first: Tensor, second: Tensor, dim: int) -> Tensor:
        context.save_for_backward(first, second)
        shape = torch.broadcast_tensors(first, second)[0].shape
        return _summed_product(first, second, _reduced(shape, (dim,)))

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        return *_by_factors(gradient, context.saved_tensors, context.needs_input_grad[:2]), None


class _AddProduct(torch.autograd.Function):
    """The backward pass of `addcmul` copies each factor, to multiply it by 1."""

    @staticmethod
    def forward(context: Any, start: Tensor, first: Tensor, second: Tensor) -> Tensor:
        context.save_for_backward(first, second)
        return torch.addcmul(start, first, second)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        return gradient, *_by_factors(gradient, context.saved_tensors, context.needs_input_grad[1:])


class _AddToFirst(torch.autograd.Function):
    """For an op on a slice, autograd would copy the whole gradient."""

    @staticmethod
    def forward(context: Any, spent: Tensor, part: Tensor, dim: int) -> Tensor:
        context.dim = dim
        context.mark_dirty(spent)
        spent.narrow(dim, 0, 1).add_(part)
        return spent

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None]:
        return gradient, gradient.narrow(context.dim, 0, 1), None


def _by_factors(
    gradient: Tensor, factors: Sequence[Tensor], wanted: Sequence[bool]
) -> list[Tensor | None]:
    return [
        _summed_product(gradient, other, own.shape) if needed else None
        for own, other, needed in zip(factors, factors[::-1], wanted, strict=True)
    ]


def _reduced(shape: Sequence[int], dims: Sequence[int]) -> list[int]:
    return [1 if i in dims or i - len(shape) in dims else size for i, size in enumerate(shape)]
