"""What chairs, tables and cases stand on. Each function fills a sub-program."""

from shapemod_jax.assembly.furniture.draft import Draft


def any_base(base: Draft) -> None:
    kinds = {
        four_legs: 5,
        braced_legs: 3,
        splayed_legs: 1.2,
        side_frames: 1.5,
        panels: 1.5,
        pedestal: 1.5,
    }
    base.pick(kinds)(base)


def four_legs(base: Draft) -> None:
    w, h, d = base.size
    thickness = min(base.between(0.045, 0.13), d / 4)
    margin = base.pick({0.0: 2, base.between(0.01, 0.07): 1}) + thickness / 2
    for name, v in (("back_leg", margin / d), ("front_leg", 1 - margin / d)):
        base.cuboid(name, thickness, h, thickness).squeeze(margin / w, v).reflect("X")


def braced_legs(base: Draft) -> None:
    """Legs in the corners, with rails between them: low stretchers, or an apron."""
    w, h, d = base.size
    leg = base.between(0.05, 0.1)
    for name, v in (("back_leg", leg / 2 / d), ("front_leg", 1 - leg / 2 / d)):
        base.cuboid(name, leg, h, leg).squeeze(leg / 2 / w, v).reflect("X")
    apron = base.chance(0.4)
    height = base.between(0.07, 0.12) if apron else base.between(0.03, 0.06)
    level = 1 - height / 2 / h if apron else base.between(0.2, 0.5)
    base.cuboid("side_rail", 0.6 * leg, height, d - 2 * leg)
    base.attach("back_leg", (0.5, 0.5, 0), (0.5, level, 1))
    base.attach("front_leg", (0.5, 0.5, 1), (0.5, level, 0)).reflect("X")
    if apron or base.chance(0.4):
        base.cuboid("rail", w - 2 * leg, height, 0.6 * leg)
        base.attach("back_leg", (0, 0.5, 0.5), (1, level, 0.5)).reflect("Z")
    elif base.chance(0.6):
        base.cuboid("rail", w - 1.6 * leg, height, 0.6 * leg)
        base.attach("side_rail", (0, 0.5, 0.5), (1, 0.5, 0.5))


def splayed_legs(base: Draft) -> None:
    """Not aligned, so that the second attachment stretches and turns them."""
    w, h, d = base.size
    leg, lean = base.between(0.04, 0.08), base.between(0.06, 0.14)
    for name, foot, head in (("back_leg", leg / 2, lean), ("front_leg", d - leg / 2, d - lean)):
        base.cuboid(name, leg, h, leg, aligned=False).stand(leg / 2 / w, foot / d)
        base.hang(lean / w, head / d).reflect("X")


def side_frames(base: Draft) -> None:
    """A sled: each side is a sub-program of two legs on a runner."""
    w, h, d = base.size
    bar = base.between(0.04, 0.08)
    base.cuboid("frame", bar, h, d).squeeze(bar / 2 / w).reflect("X")
    frame = base.inside("frame")
    frame.cuboid("runner", bar, bar, d).stand()
    inset = frame.pick({bar / 2 / d: 2, frame.between(0.15, 0.3): 1})
    frame.cuboid("post", bar, h - bar, bar).squeeze(0.5, inset, bottom="runner").reflect("Z")


def panels(base: Draft) -> None:
    w, h, d = base.size
    side = base.between(0.035, 0.09)
    base.cuboid("side", side, h, d).squeeze(side / 2 / w).reflect("X")
    extra = base.pick({"none": 1, "shelf": 1, "screen": 1})
    if extra == "shelf":
        base.cuboid("shelf", w - 2 * side, 0.035, 0.9 * d)
        base.attach("side", (0, 0.5, 0.5), (1, base.between(0.2, 0.6), 0.5))
    elif extra == "screen":
        share = base.between(0.3, 0.7)
        base.cuboid("screen", w - 2 * side, share * h, 0.03)
        base.attach("side", (0, 0.5, 0.5), (1, 1 - share / 2, 0.1))


def pedestal(base: Draft) -> None:
    """A column on a plate or a cross."""
    w, h, d = base.size
    foot, column = base.between(0.03, 0.07), base.between(0.07, 0.2)
    if base.chance(0.5):
        share = base.between(0.6, 0.9)
        base.cuboid("foot", share * w, foot, share * d).stand()
    else:
        base.cuboid("foot", w, foot, 0.08).stand()
        base.cuboid("cross_foot", 0.08, foot, d).stand()
    base.cuboid("column", column, h - foot, column).squeeze(bottom="foot")
