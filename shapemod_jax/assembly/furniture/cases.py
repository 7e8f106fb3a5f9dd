"""Tables and storage units."""

import numpy as np

from shapemod_jax.assembly.furniture import bases
from shapemod_jax.assembly.furniture.draft import Draft


def table(rng: np.random.Generator) -> Draft:
    width = rng.choice([rng.uniform(0.7, 1.3), rng.uniform(1.3, 3)], p=[0.35, 0.65])
    root = Draft.root((width, 1, min(width, rng.uniform(0.7, 1.5))), rng)
    w, h, d = root.size
    top = root.between(0.03, 0.12)
    overhang = root.pick({0.0: 1, root.between(0.04, 0.2): 1})
    root.cuboid("tabletop", w, top, d).hang()
    root.cuboid("base", w - overhang, h - top, d - overhang).squeeze(top="tabletop")
    root.pick({bases.any_base: 6, _with_shelf: 1, _desk: 1})(root.inside("base"))
    return root


def storage(rng: np.random.Generator) -> Draft:
    root = Draft.root(
        (rng.choice([rng.uniform(0.35, 0.9), rng.uniform(0.9, 2.2)]), 1, rng.uniform(0.25, 0.55)),
        rng,
    )
    w, h, d = root.size
    if root.chance(0.55):
        lift = root.between(0.05, 0.22)
        root.cuboid("case", w, h - lift, d).hang()
        has_legs = root.chance(0.7)
        inset = 0 if has_legs else root.between(0.03, 0.1)
        root.cuboid("base", w - inset, lift, d - inset).squeeze(top="case")
        if has_legs:
            bases.four_legs(root.inside("base"))
        _case(root.inside("case"))
    else:
        _case(root)
    return root


def _with_shelf(base: Draft) -> None:
    w, _, d = base.size
    bases.four_legs(base)
    base.cuboid("shelf", w - 0.04, base.between(0.025, 0.05), d - 0.04)
    base.attach("bbox", (0.5, 0.5, 0.5), (0.5, base.between(0.15, 0.5), 0.5))


def _desk(base: Draft) -> None:
    """A block of drawers on one side, and another or a panel on the other."""
    w, h, d = base.size
    drawers = w * base.between(0.22, 0.33)
    base.cuboid("drawers", drawers, h, d).squeeze(drawers / 2 / w)
    if base.chance(0.5):
        base.reflect("X")
    else:
        base.cuboid("side", 0.05, h, d).squeeze(1 - 0.025 / w)


def _case(case: Draft) -> None:
    w, h, d = case.size
    board = case.between(0.025, 0.06)
    inner_w, inner_h = w - 2 * board, h - 2 * board
    case.cuboid("side", board, h, d).squeeze(board / 2 / w).reflect("X")
    case.cuboid("bottom", inner_w, board, d).stand()
    case.attach("side", (0, 0.5, 0.5), (1, board / 2 / h, 0.5)).reflect("Y")
    if case.chance(0.8):
        case.cuboid("back", inner_w, h, board).squeeze(0.5, board / 2 / d)

    front = case.pick({"open": 5, "doors": 2, "drawers": 2})
    levels = int(case.rng.integers(2, 4 + 2 * (h > 1.3)))
    if front == "drawers":
        pitch = inner_h / levels
        case.cuboid("drawer", inner_w, 0.92 * pitch, 0.9 * d)
        case.attach("side", (0, 0.5, 0.5), (1, (board + pitch / 2) / h, 0.55))
        case.translate("Y", levels - 1, (levels - 1) * pitch / h)
        return
    case.cuboid("shelf", inner_w, board, d - board).attach(
        "side", (0, 0.5, 0.5), (1, 1 / levels, 0.48)
    )
    if levels > 2:
        case.translate("Y", levels - 2, 1 - 2 / levels)
    if front == "doors":
        share = case.pick({1.0: 2, 1 / levels: 1})
        case.cuboid("door", 0.49 * inner_w, share * inner_h, board)
        case.stand(0.25, 1 - board / 2 / d, on="bottom").reflect("X")
    elif w > 1.1 and case.chance(0.6):
        case.cuboid("divider", board, inner_h, d - board).stand(on="bottom")
