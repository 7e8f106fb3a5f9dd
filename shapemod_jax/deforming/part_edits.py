"""Copies, mirrors, tilts and adds leaves. None of these edits moves any other leaf."""

from dataclasses import replace

import numpy as np

from shapemod_jax.deforming.leaves import NEW, TOUCH, UP, Leaves, Mask, X, Z, free_name, join
from shapemod_jax.errors import InputError
from shapemod_jax.geometry.boxes import Boxes
from shapemod_jax.layout import tilts

_NEW_SIDE = 0.15  # Of the shape's longest side.


def duplicate(leaves: Leaves, chosen: Mask) -> Leaves:
    """The copy lies beside them, across their thinnest side, towards the shape's middle."""
    low, high = leaves.bounds(chosen)
    axis = int((high - low).argmin())
    inwards = 1 if (low + high)[axis] <= leaves.bounds()[:, axis].sum() else -1
    distance = (high - low)[axis] + min((high - low)[axis], 5 * TOUCH)
    copies = leaves.moved(chosen, inwards * distance * np.eye(3)[axis]).select(chosen)
    names: dict[str, str] = {}
    for name, role in zip(copies.names, copies.roles, strict=True):
        names.setdefault(name, free_name(role, {*leaves.names, *names.values()}))
    renamed = np.array([names[name] for name in copies.names], object)
    return join([leaves, replace(copies, names=renamed)])


def mirror(leaves: Leaves, chosen: Mask, axis: int) -> Leaves:
    """Leaves out the images that would fall on a leaf which is there already."""
    normal = np.eye(3)[axis]
    shift = normal * leaves.bounds()[:, axis].sum()
    images = leaves.moved(chosen, shift, np.eye(3) - 2 * np.diag(normal)).select(chosen)
    apart = np.abs(images.spans[:, :, None] - leaves.spans[:, None]).max(axis=(0, 3))
    is_new = apart.min(axis=1) > TOUCH / 2
    if not is_new.any():
        raise InputError("its mirror image is there already")
    return join([leaves, images.select(is_new)])


def tilt(leaves: Leaves, chosen: Mask, axis: int, angle: float) -> Leaves:
    """Legs hang from their tops, other uprights stand, and level parts turn about their middles.

    Leaves on both sides of the shape turn in mirror image, so that a pair of legs splays.
    """
    offsets = leaves.boxes.centre[:, X] - leaves.bounds()[:, X].mean()
    groups = [(chosen, 1)]
    if axis != X and np.abs(offsets[chosen]).min() > TOUCH and np.ptp(np.sign(offsets[chosen])):
        groups = [(chosen & (offsets < 0), 1), (chosen & (offsets > 0), -1)]
    for group, sense in groups:
        low, high = leaves.bounds(group)
        hinge = (low + high) / 2
        if leaves.having("leg")[group].all():
            hinge[UP] = high[UP]
        elif (high - low)[UP] > 0.4 * (high - low).max():
            hinge[UP] = low[UP]
        turn = tilts.axes_of(sense * angle * np.eye(3)[axis])
        # Each leg turns about its own top, not about a line between the legs.
        hinges = np.tile(hinge, (len(leaves), 1))
        if leaves.having("leg")[group].all():
            hinges[:, [X, Z]] = leaves.boxes.centre[:, [X, Z]]
        leaves = leaves.moved(group, hinges - hinges @ turn.T, turn)
    return leaves


def add(leaves: Leaves, on: Mask | None) -> Leaves:
    if on is None:
        on = leaves.having("seat", "top")
    low, high = leaves.bounds(on) if on.any() else leaves.bounds()
    side = _NEW_SIDE * np.ptp(leaves.bounds(), axis=0).max()
    centre = (low + high) / 2
    centre[UP] = high[UP] + side / 2
    box = Boxes(centre[None], np.full((1, 3), side), np.eye(3)[None])
    role, name = np.array([["block"], [free_name("block", set(leaves.names))]], object)
    return join([leaves, Leaves(box, role, name, np.array([NEW]))])
