import subprocess
import sys


def test_kornia_loads_only_when_needed_and_outside_the_callers_modes():
    code = """if True:
        import sys, torch, torch_hdrplus as hp
        from torch_hdrplus.finishing.simplified import triple_unsharp_mask
        frames, camera = torch.rand(2, 4, 32, 32), hp.Metadata(white_balance=(2.0, 1.0, 1.5))
        with torch.inference_mode():
            hp.Finisher()(hp.HDRPlus.from_preset("adaptive")(frames, (0, 1)), camera)
            hp.HDRPlus.from_preset("deep")(frames, (0, 1))
            assert "kornia" not in sys.modules
            triple_unsharp_mask(frames)
        modules = [x for name, x in sys.modules.items() if name.startswith("kornia")]
        tensors = [x for each in modules for x in vars(each).values() if type(x) is torch.Tensor]
        assert tensors and not any(x.is_inference() for x in tensors)
    """
    subprocess.run([sys.executable, "-c", code], check=True)
