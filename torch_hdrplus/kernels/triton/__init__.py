"""The Triton kernels as custom ops. Only `programs/` imports Triton, when an op first runs."""
