"""Chairs, armchairs and sofas: a base, a seat, a back and perhaps arms."""

import numpy as np

from shapemod_jax.assembly.furniture import bases
from shapemod_jax.assembly.furniture.draft import Draft


def chair(rng: np.random.Generator) -> Draft:
    padded = rng.random() < 0.25
    width = rng.uniform(0.9, 1.5) if padded else rng.uniform(0.42, 0.62)
    root = Draft.root(
        (width, 1, rng.uniform(0.8, 1) if padded else width * rng.uniform(0.9, 1.15)), rng
    )
    w, h, d = root.size
    legs = h * (root.between(0.06, 0.25) if padded else root.between(0.38, 0.55))
    seat = root.between(0.2, 0.32) if padded else root.between(0.05, 0.15)
    back = root.between(0.16, 0.26) if padded else root.between(0.05, 0.1)
    rest = h - legs - seat

    root.cuboid("base", w, legs, d).stand()
    (bases.four_legs if padded else bases.any_base)(root.inside("base"))
    root.cuboid("seat", w, seat, d).stand(on="base")
    leans = root.chance(0.3)
    if leans:
        root.cuboid("back", w, rest, back, aligned=False)
        root.stand(0.5, back / 2 / d + root.between(0.08, 0.18), on="seat").hang(0.5, back / 2 / d)
    else:
        root.cuboid("back", w, rest, back).squeeze(0.5, back / 2 / d, bottom="seat")
    if not padded and root.chance(0.7):
        root.pick({_slats: 3, _ladder: 3, _framed: 2})(root.inside("back"))
    if root.chance(0.85 if padded else 0.3):
        _arms(root, rest, back, padded=padded)
    return root


def _arms(root: Draft, rest: float, back: float, *, padded: bool) -> None:
    w, _, d = root.size
    thickness = root.between(0.12, 0.22) if padded else root.between(0.04, 0.07)
    share = root.between(0.4, 0.7) if padded else root.between(0.35, 0.5)
    x = thickness / 2 / w
    root.cuboid("arm", thickness, share * rest, d - back).stand(x, 0.5 + back / 2 / d, on="seat")
    root.attach("back", (0.5, 0.5, 0), (x, share / 2, 1)).reflect("X")
    if not padded:
        arm = root.inside("arm")
        _, height, length = arm.size
        arm.cuboid("rest", thickness, 0.04, length).hang()
        arm.cuboid("support", thickness, height - 0.04, thickness)
        arm.squeeze(0.5, arm.between(0.75, 0.93), top="rest")


def _posts(back: Draft) -> float:
    """Adds a post on each side, and returns their width."""
    w, h, d = back.size
    post = back.between(0.045, 0.085)
    back.cuboid("post", post, h, d).squeeze(post / 2 / w).reflect("X")
    return post


def _slats(back: Draft) -> None:
    w, h, d = back.size
    post, rail = _posts(back), back.between(0.07, 0.16)
    back.cuboid("crest", w - 2 * post, rail, d).hang()
    back.attach("post", (0, 0.5, 0.5), (1, 1 - rail / 2 / h, 0.5))
    count = int(back.rng.integers(3, 7))
    first = 1 / (count + 1)
    back.cuboid("slat", back.between(0.025, 0.06), h - rail, 0.6 * d)
    back.squeeze(first * 0.9, top="crest").translate(
        "X", count - 1, (1 - 1.8 * first) * (1 - 2 * post / w)
    )


def _ladder(back: Draft) -> None:
    w, h, d = back.size
    post, rung = _posts(back), back.between(0.05, 0.11)
    lowest = back.between(0.2, 0.45)
    back.cuboid("rung", w - 2 * post, rung, 0.6 * d).attach("post", (0, 0.5, 0.5), (1, lowest, 0.5))
    back.translate("Y", int(back.rng.integers(1, 4)), 1 - lowest - rung / 2 / h)


def _framed(back: Draft) -> None:
    w, h, d = back.size
    post, share = _posts(back), back.between(0.3, 0.8)
    # Placed a little short of the top, so that it has a gap to grow into.
    back.cuboid("panel", w - 2 * post, share * h, 0.7 * d)
    back.attach("post", (0, 0.5, 0.5), (1, 0.9 - share / 2, 0.5)).hang()
