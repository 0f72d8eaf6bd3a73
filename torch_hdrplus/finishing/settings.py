"""Every stage's switch and numbers: their defaults, their ranges and their stored form."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from torch_hdrplus.core.errors import ArgumentError

SETTINGS_VERSION = 1


class Range(NamedTuple):
    """A number's default and bounds, and how far one unit of its parameter moves it.

    Without a `unit` the number is a factor, and its parameter is the logarithm of its change.
    """

    default: float
    low: float
    high: float
    unit: float | None = None


# In the order in which they run, except that the contrast follows the sRGB curve.
STAGES: dict[str, dict[str, Range]] = {
    "black_level": {"offset": Range(0.0, -0.25, 0.25, 0.001)},
    "hot_pixels": {"threshold": Range(6.0, 1, 1000), "spread": Range(0.15, 0.01, 10)},
    "lens_shading": {"strength": Range(1.0, 0, 2, 0.5)},
    "white_balance": {"red": Range(1.0, 0.1, 10), "blue": Range(1.0, 0.1, 10)},
    "highlights": {"level": Range(1.0, 0.05, 2)},
    "demosaic": {"selectivity": Range(4.0, 0.1, 16)},
    "chroma_denoise": {"strength": Range(1.0, 0.01, 100)},
    "colour_matrix": {"saturation": Range(1.0, 0, 3, 0.5)},
    "auto_gain": {"key": Range(0.2, 0.01, 1), "limit": Range(64.0, 1, 4096)},
    "tone_map": {
        "gain": Range(1.0, 1 / 64, 4096),
        "compression": Range(16.0, 1, 64),
        "midtone": Range(0.45, 0.1, 0.9, 0.25),
        "texture": Range(0.16, 0.001, 1),
    },
    "dehaze": {"strength": Range(1.0, 0, 2, 0.5), "limit": Range(0.006, 1e-5, 0.02)},
    "contrast": {"amount": Range(0.42, -1, 1, 0.5)},
    "srgb": {},
    "chromatic_aberration": {"contrast": Range(0.35, 0.01, 2)},
    "sharpen": {
        "fine": Range(0.8, 0, 8, 1.0),
        "medium": Range(0.3, 0, 8, 0.5),
        "coarse": Range(0.1, 0, 8, 0.25),
        "threshold": Range(3.0, 0, 16, 1.0),
        "limit": Range(0.06, 0.001, 1),
    },
    "hue": {
        "sky_shift": Range(0.4, 0, 1, 0.5),
        "sky": Range(0.12, -1, 2, 0.5),
        "foliage": Range(0.12, -1, 2, 0.5),
    },
    "dither": {"amount": Range(1.0, 0, 16, 1.0)},
}
# The stages that are a matter of taste. The others give the scene's colours as they were.
LOOK = frozenset(
    {"auto_gain", "tone_map", "dehaze", "contrast"}
    | {"chromatic_aberration", "sharpen", "hue", "dither"}
)
# A picture that was finished once gets only these. At their defaults they leave it as it is.
DEVELOPED = frozenset({"white_balance", "demosaic", "colour_matrix", "tone_map", "srgb", "dither"})
# The command turns these on, unless a look was stored.
SECOND_SWITCHES = {"auto_gain": "scenes", "colour_matrix": "compress"}

Values = dict[str, dict[str, Tensor]]
StageOptions = bool | Mapping[str, float | bool]


class Setting(nn.Module):
    """A trainable number that stays in its range. Its parameter, `change`, begins at 0.

    A step of the same size in any setting's parameter has an effect of about the same size.
    """

    start: Tensor

    def __init__(self, start: float, bounds: Range) -> None:
        super().__init__()
        self.bounds = bounds
        self.register_buffer("start", torch.tensor(start))
        self.change = nn.Parameter(torch.zeros(()))

    def forward(self) -> Tensor:
        _, low, high, unit = self.bounds
        if unit is None:
            return (self.start * self.change.clamp(-30, 30).exp()).clamp(low, high)
        return (self.start + unit * self.change).clamp(low, high)

    def stored(self) -> float:
        """The value as the shortest decimal that gives it back."""
        value = self().detach().cpu().float().numpy()
        return float(min(max(float(str(value)), self.bounds.low), self.bounds.high))


class Stage(nn.ModuleDict):
    """One stage's settings by name, and its switch, `enabled`.

    Two stages have a second switch, `auto_gain.scenes` and `colour_matrix.compress`. It is stored
    only when it is on.
    """

    scenes = compress = False
    enabled: bool
    second = "scenes"  # as in stages that earlier releases pickled

    def __init__(self, name: str, options: StageOptions) -> None:
        super().__init__()
        if isinstance(options, bool):
            options = {"enabled": options}
        if not isinstance(options, Mapping):
            raise ArgumentError(f"{name} must be true, false or its settings, not {options!r}")
        self.second = SECOND_SWITCHES.get(name, "")
        switches = {"enabled": True} | ({self.second: False} if self.second else {})
        _refuse_unknown(options, [*switches, *STAGES[name]], f"setting of {name}")
        for key, default in switches.items():
            if not isinstance(on := options.get(key, default), bool):
                raise ArgumentError(f"{name}.{key} must be true or false, not {on!r}")
            setattr(self, key, on)
        for key, bounds in STAGES[name].items():
            value: Any = options.get(key, bounds.default)
            number = isinstance(value, Real) and not isinstance(value, bool)
            if not (number and bounds.low <= value <= bounds.high):
                raise ArgumentError(
                    f"{name}.{key} must be a number from {bounds.low:g} to {bounds.high:g}, "
                    f"not {value!r}"
                )
            self[key] = Setting(float(value), bounds)

    def stored(self) -> dict[str, float | bool]:
        settings = ((key, item) for key, item in self.items() if isinstance(item, Setting))
        switches = {"enabled": self.enabled} | ({self.second: True} if self.second_is_on() else {})
        return {**switches, **{key: item.stored() for key, item in settings}}

    def second_is_on(self) -> bool:
        return self.scenes or self.compress

    def get_extra_state(self) -> Tensor:
        return torch.tensor([self.enabled, True] if self.second_is_on() else self.enabled)

    def set_extra_state(self, state: Any) -> None:
        switches = torch.as_tensor(state).flatten().tolist()
        self.enabled = bool(switches[0])
        if self.second:
            setattr(self, self.second, len(switches) > 1)


def build_stages(options: Mapping[str, StageOptions], look: bool = True) -> dict[str, Stage]:
    """Every stage. Those that `options` does not name have their defaults, or are off by `look`."""
    _refuse_unknown(options, list(STAGES), "finishing stage")
    return {name: Stage(name, options.get(name, look or name not in LOOK)) for name in STAGES}


def stage_options(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The stages in stored settings, once their version is known to be readable."""
    if not isinstance(settings, Mapping):
        raise ArgumentError(f"finishing settings must be a mapping, not {type(settings).__name__}")
    options = dict(settings)
    version = options.pop("version", SETTINGS_VERSION)
    if isinstance(version, bool) or version != SETTINGS_VERSION:
        raise ArgumentError(
            f"the finishing settings have version {version!r}, "
            f"and this release reads version {SETTINGS_VERSION}"
        )
    _refuse_unknown(options, list(STAGES), "finishing stage")
    return options


def _refuse_unknown(given: Mapping[str, Any], known: list[str], kind: str) -> None:
    for name in given:
        if name not in known:
            raise ArgumentError(f"{name!r} is not a {kind}; choose from {', '.join(known)}")


def running_values(stages: Mapping[str, Stage]) -> Values:
    """The numbers of the stages that are switched on."""
    on = {name: stage for name, stage in stages.items() if stage.enabled}
    values = {name: {key: item() for key, item in stage.items()} for name, stage in on.items()}
    for name, switch in SECOND_SWITCHES.items():
        if name in on and getattr(on[name], switch):
            values[name][switch] = torch.ones_like(next(iter(values[name].values())))
    return values
