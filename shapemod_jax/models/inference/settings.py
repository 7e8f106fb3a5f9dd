"""What the `infer` task can set."""

from dataclasses import dataclass

from shapemod_jax.errors import InputError
from shapemod_jax.models.settings import Settings


@dataclass(frozen=True)
class InferenceSettings(Settings):
    """The sizes of an `InferenceModel`, and the noise that `train` adds to its clouds."""

    steps: int = 5000
    batch: int = 32
    learning_rate: float = 4e-3
    muon: bool = False

    points: int = 512  # That the encoder takes.
    noise: float = 0.01  # The largest standard deviation of a training cloud's noise.
    dropout: float = 0.25  # The largest share of its points that a training cloud loses.
    # Each of these four is a share of the training clouds, and each is drawn apart from the others.
    rounded: float = 0.0  # Those whose parts are rounded, bevelled and tapered.
    buried: float = 0.0  # Those that keep the faces that lie inside or against other parts.
    from_above: float = 0.0  # Those that lack the faces that look down.
    one_sided: float = 0.0  # Those that hold only what is in sight from one place.

    glimpses: bool = False  # Look at the cloud in each bbox. Otherwise PointNet++ sees it once.
    glimpse_widths: tuple[int, ...] = (192, 128)
    corrected: int = 0  # Parts a shape whose sketches it learns to correct by a closer look.

    # PointNet++.
    centres: tuple[int, ...] = (48, 12)  # Of the fine and the coarse level.
    radii: tuple[float, ...] = (0.2, 0.5)
    neighbours: tuple[int, ...] = (12, 10)
    fine_widths: tuple[int, ...] = (32, 32)
    coarse_widths: tuple[int, ...] = (64, 96)
    global_widths: tuple[int, ...] = (128, 256)
    positions: bool = True  # Tell every level where a point is, not only how far from its centre.

    def __post_init__(self) -> None:
        if not len(self.centres) == len(self.radii) == len(self.neighbours) == 2:
            raise InputError("centres, radii and neighbours take two values each")
        fine, coarse = map(max, self.centres, self.neighbours)
        if fine > self.points or coarse > self.centres[0]:
            raise InputError("a level cannot have more centres or neighbours than it gets points")
        if self.glimpses and not self.sketch_modes:
            raise InputError("glimpses are taken where sketches are, so they need sketch_modes")
        if self.dropout >= 1:
            raise InputError("dropout must be less than 1")
        if max(self.rounded, self.buried, self.from_above, self.one_sided) > 1:
            raise InputError("rounded, buried, from_above and one_sided are shares: at most 1")
