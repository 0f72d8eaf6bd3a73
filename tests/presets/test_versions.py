"""Authors cite the version, so one version must always mean the same presets."""

import hashlib
import json
from importlib.resources import files

import torch_hdrplus as hp

# Add a row for each new version, and never change one.
DIGESTS = {
    "0.2.0.dev1": "44d1a8b02ddb7bd6",
    "0.2.0": "2f10a6ddd7f63684",
}


def digest_of_the_shipped_presets():
    paths = [path for path in files("torch_hdrplus.presets").iterdir() if path.suffix == ".json"]
    presets = {path.name: json.loads(path.read_bytes()) | {"notes": None} for path in paths}
    return hashlib.sha256(json.dumps(presets, sort_keys=True).encode()).hexdigest()[:16]


def test_the_version_changes_with_the_presets():
    assert (hp.__version__, digest_of_the_shipped_presets()) == list(DIGESTS.items())[-1]
