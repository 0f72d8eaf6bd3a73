"""Datasets, scores and the tuning loop. The names in `__all__` are the public interface."""

from torch_hdrplus.learning.datasets.base import BurstDataset
from torch_hdrplus.learning.datasets.detection import open_dataset
from torch_hdrplus.learning.datasets.google import GoogleDataset
from torch_hdrplus.learning.datasets.kpn import KPNDataset, kpn_burst
from torch_hdrplus.learning.datasets.synthetic import SyntheticDataset
from torch_hdrplus.learning.evaluation import evaluate
from torch_hdrplus.learning.example import Example
from torch_hdrplus.learning.metrics import kpn_view, psnr, ssim
from torch_hdrplus.learning.synthesis.camera import synthetic_burst
from torch_hdrplus.learning.training.tuning import tune

__all__ = [
    "BurstDataset",
    "Example",
    "GoogleDataset",
    "KPNDataset",
    "SyntheticDataset",
    "evaluate",
    "kpn_burst",
    "kpn_view",
    "open_dataset",
    "psnr",
    "ssim",
    "synthetic_burst",
    "tune",
]
