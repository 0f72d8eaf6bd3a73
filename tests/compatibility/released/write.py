"""Writes the files in this folder. They come from release 0.1.0 (7afbbac), and never change.

It runs with that release installed: python tests/compatibility/released/write.py
"""

import runpy
from pathlib import Path

import torch

import torch_hdrplus as hp
from torch_hdrplus.learning import synthetic_burst

FOLDER = Path(__file__).parent


@torch.no_grad()
def main():
    interface = runpy.run_path(FOLDER.parents[1] / "support" / "interface.py")
    (FOLDER / "interface.txt").write_text(interface["as_text"](interface["public_interface"]()))

    burst = synthetic_burst(size=(64, 80), frames=3, shake=2, seed=0).burst
    frames, noise = burst.frames, burst.noise
    results = {"frames": frames, "noise": noise}
    finisher = hp.Finisher(hue=False, sharpen={"fine": 1.5}, contrast={"amount": 0.3})
    for parameter in finisher.parameters():
        parameter.add_(0.05)
    for name in ("paper", "tuned", "adaptive"):
        model = hp.HDRPlus.from_preset(name, backend="torch")
        results[f"shipped {name}"] = model(frames, noise, 1)
        # As after training, so that a value that is not restored shows.
        for parameter in model.parameters():
            parameter.add_(0.1)
        model.save_preset(FOLDER / f"{name}.json", finisher=finisher, notes={"by": "Zoë"})
        torch.save(model.state_dict(), FOLDER / f"{name}-state.pt")
        torch.save(model, FOLDER / f"{name}-module.pt")
        results[name] = model(frames, noise, 1)

    shading = 1 + torch.rand(4, 3, 4, generator=torch.Generator().manual_seed(0))
    metadata = hp.Metadata(
        **vars(burst.metadata)
        | {"shading": shading, "orientation": 6, "crop": (2, 4, 56, 70), "saturation": 0.9}
    )
    hp.write_dng(FOLDER / "merged.dng", results["adaptive"], metadata)
    merged = hp.read_burst(FOLDER / "merged.dng")
    # The paths of whoever runs this must not be stored.
    object.__setattr__(merged.metadata.tags["origin"], "inputs", ())
    torch.save(hp.Burst(**vars(merged) | {"paths": ()}), FOLDER / "burst.pt")
    results["picture"] = finisher(merged.frames[0], merged.metadata)
    torch.save(finisher.state_dict(), FOLDER / "finisher-state.pt")
    torch.save(finisher, FOLDER / "finisher-module.pt")
    torch.save({name: value.clone() for name, value in results.items()}, FOLDER / "results.pt")


if __name__ == "__main__":
    main()
