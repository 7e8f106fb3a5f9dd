"""Binds a mesh to the leaves that were found in it, and dresses any edit of them in its surface.

Each triangle belongs to one original leaf. It is left out if no leaf stands for that any more, and
is copied if several do. Where that parts a connected surface, the holes are capped.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from shapemod_jax.deforming import rows, slicing, topology
from shapemod_jax.deforming.anatomy import ARMS, BACK, rear_of
from shapemod_jax.deforming.joints import find_joints
from shapemod_jax.deforming.leaves import NEW, TOUCH, UP, Leaves, free_name
from shapemod_jax.deforming.skin import Skin
from shapemod_jax.deforming.weights import Weights, find_weights
from shapemod_jax.formats.mesh import Mesh, Node, Surface
from shapemod_jax.formats.surfaces import selected, unit_vectors
from shapemod_jax.geometry.boxes import QUADS, Boxes

_SKINS_KEPT = 8
_LONG = 0.1  # An edge that is longer cannot follow a bend.
_BENT = 0.04  # The angle between two leaves of one piece at which the piece needs a crease.


class _Patch(NamedTuple):
    """Some of the mesh's triangles as a surface, with its vertices' numbers in the whole mesh."""

    surface: Surface
    vertices: Int[np.ndarray, " vertices"]
    origins: Int[np.ndarray, " triangles"]


@dataclass(frozen=True, eq=False)
class Binding:
    mesh: Mesh
    original: Leaves
    matrix: Float[np.ndarray, "4 4"]  # From the leaves' frame to the mesh's.
    can_crease: bool = True
    _skins: dict[bytes, tuple[Skin, tuple[Node, ...]]] = field(default_factory=dict, repr=False)

    @cached_property
    def weights(self) -> Weights:
        vertices, triangles = self._joined
        inside = (vertices - self.matrix[None, :3, 3]) @ np.linalg.inv(self.matrix[:3, :3]).T
        return find_weights(inside, triangles, self._surface_of, self.original.boxes)

    @cached_property
    def corners(self) -> Int[np.ndarray, "triangles 3"]:
        """Each triangle's nodes."""
        return self.weights.nodes[self._joined[1]]

    def bounds(self, leaves: Leaves) -> Float[np.ndarray, "2 3"]:
        """Of the mesh on some leaves, in their frame."""
        skin, _ = self._for(leaves)._skin(leaves)
        added = leaves.spans[:, leaves.origins == NEW]
        ends = np.concatenate(
            [*added, skin.bounds(leaves.boxes)] if skin.surfaces else leaves.spans
        )
        return np.array([ends.min(axis=0), ends.max(axis=0)])

    def dress(self, leaves: Leaves, *, shade: bool = True) -> Mesh:
        """The mesh on some leaves. One that was added is a plain box."""
        if leaves is self.original:
            return self.mesh
        skin, nodes = self._for(leaves)._skin(leaves)
        added = [self._box(leaves, int(leaf)) for leaf in np.flatnonzero(leaves.origins == NEW)]
        surfaces = skin.dress(leaves.boxes, shade=shade)
        return replace(self.mesh, surfaces=(*surfaces, *added), nodes=nodes)

    def leaves_of_triangles(self, leaves: Leaves) -> list[Int[np.ndarray, " triangles"]]:
        """For each surface of `dress(leaves)`, the leaf that each triangle belongs to."""
        skin, _ = self._for(leaves)._skin(leaves)
        added = np.flatnonzero(leaves.origins == NEW)
        return [*skin.leaves, *(np.full(2 * len(QUADS), leaf) for leaf in added)]

    @cached_property
    def _joined(self) -> tuple[Float[np.ndarray, "vertices 3"], Int[np.ndarray, "triangles 3"]]:
        return self.mesh.joined()

    @cached_property
    def _surface_of(self) -> Int[np.ndarray, " triangles"]:
        counts = [len(surface.triangles) for surface in self.mesh.surfaces]
        return np.repeat(np.arange(len(counts)), counts)

    @cached_property
    def _margins(self) -> Float[np.ndarray, "leaves 3"]:
        return find_joints(self.original).margins

    @cached_property
    def _halves(self) -> Int[np.ndarray, "pairs 2"]:
        """The lower and the upper half of each upright that `anatomy` cut at the seat."""
        centre, size, axes = self.original.boxes
        half = axes[:, :, UP] * size[:, UP, None] / 2
        apart = np.linalg.norm((centre + half)[:, None] - (centre - half)[None], axis=-1)
        return np.argwhere((apart < 1e-4) & self.original.having(*BACK, *ARMS)[None])

    @cached_property
    def _creased(self) -> "Binding":
        """The same, with vertices where legs go on as posts, if its edges there are long."""
        centre, size, axes = self.original.boxes.select(self._halves[:, 1])
        level = float((centre[:, UP] - axes[:, UP, UP] * size[:, UP] / 2).mean())
        weights, heights = self.weights, self.weights.positions[:, UP] - level
        low, high = heights[self.corners].min(axis=1), heights[self.corners].max(axis=1)
        is_long = (low < -TOUCH) & (high > TOUCH) & (high - low > _LONG)
        pieces = weights.pieces[is_long & np.isin(weights.leaves, self._halves)]
        if not len(pieces):
            return self
        mesh = slicing.sliced(self.mesh, heights[weights.nodes], np.isin(weights.pieces, pieces))
        return Binding(mesh, self.original, self.matrix, can_crease=False)

    def _for(self, leaves: Leaves) -> "Binding":
        """This binding, or the creased one if a post has leaned on its leg or left it."""
        if not self.can_crease or not len(self._halves):
            return self
        leans = np.full(len(self.original) + 1, np.inf)  # The last takes the new leaves.
        leans[leaves.origins] = leaves.boxes.axes[:, :, UP] @ rear_of(self.original)
        is_whole = all(math.isclose(a, b, abs_tol=_BENT) for a, b in leans[self._halves])
        return self if is_whole else self._creased

    def _skin(self, leaves: Leaves) -> tuple[Skin, tuple[Node, ...]]:
        heirs = self._heirs(leaves)
        key = heirs.tobytes() + leaves.origins.tobytes()
        if (found := self._skins.get(key)) is None:
            if len(self._skins) >= _SKINS_KEPT:
                self._skins.clear()
            found = self._skins[key] = self._new_skin(leaves.origins, heirs)
        return found

    def _heirs(self, leaves: Leaves) -> Int[np.ndarray, " origins"]:
        """The leaf that takes over each original's triangles, joined as they were, or else `NEW`.

        A row whose count has changed is taken out whole, since its members leave their joints.
        """
        heirs = np.full(len(self.original), NEW)
        is_heir = (leaves.origins != NEW) & (np.linalg.det(leaves.boxes.axes) > 0)
        is_heir &= leaves.names == self.original.names[leaves.origins]
        for leaf in np.flatnonzero(is_heir)[::-1]:
            heirs[leaves.origins[leaf]] = leaf
        for role in "slat", "shelf":
            was = self.original.having(role)
            if np.count_nonzero(is_heir & leaves.having(role)) != np.count_nonzero(was):
                heirs[was & self._is_loosened] = NEW
        return heirs

    @cached_property
    def _is_loosened(self) -> Bool[np.ndarray, " origins"]:
        """Whether a leaf has a piece in common with another, and is no shelf that stays put."""
        pieces, leaves = np.unique([self.weights.pieces, self.weights.leaves], axis=1)
        is_joined = np.isin(np.arange(len(self.original)), leaves[np.bincount(pieces)[pieces] > 1])
        for row in rows.find_rows(self.original, "shelf"):
            for member in row.fixed:
                is_joined[row.members[member]] = False
        return is_joined

    def _new_skin(
        self, origins: Int[np.ndarray, " leaves"], heirs: Int[np.ndarray, " origins"]
    ) -> tuple[Skin, tuple[Node, ...]]:
        weights, tree = self.weights, list(self.mesh.nodes)
        living = np.flatnonzero(heirs != NEW)
        inherit = sparse.csr_array(
            (np.ones(len(living)), (living, heirs[living])), (len(heirs), len(origins))
        )
        copies = [
            leaf for leaf, origin in enumerate(origins) if origin != NEW and leaf not in heirs
        ]
        surfaces, nodes, leaves, places, shares = [], [], [], [], []
        used: list[Int[np.ndarray, " nodes"]] = []
        for copy in None, *copies:
            kept = heirs[weights.leaves] != NEW if copy is None else weights.leaves == origins[copy]
            patches = list(self._patches(kept))
            old = np.unique(self.corners[kept])
            start = sum(map(len, used))
            used.append(old)
            nodes += [start + np.searchsorted(old, weights.nodes[p.vertices]) for p in patches]
            if copy is None:
                surfaces += [patch.surface for patch in patches]
                leaves += [heirs[patch.origins] for patch in patches]
                places.append(weights.places[old])
                left = weights.shares[old] @ inherit
                shares.append(left.multiply(1 / left.sum(axis=1)[:, None]))
            else:
                surfaces += self._copied([patch.surface for patch in patches], kept, tree)
                leaves += [np.full(len(patch.origins), copy) for patch in patches]
                places.append(len(weights.nodes) + start + np.arange(len(old)))
                entries = np.ones(len(old)), (np.arange(len(old)), np.full(len(old), copy))
                shares.append(sparse.csr_array(entries, (len(old), len(origins))))
        skin = Skin(
            surfaces,
            nodes,
            leaves,
            weights.positions[np.concatenate(used)],
            np.concatenate(places),
            sparse.csr_array(sparse.vstack(shares)),
            self.original.boxes.select(origins),
            self._margins[origins],
            self.matrix[:3, :3],
        )
        return skin, tuple(tree)

    def _patches(self, kept: Bool[np.ndarray, " triangles"]) -> Iterator[_Patch]:
        """What is kept of each surface, and after it any caps that it needs."""
        triangles, origins = self._joined[1], self.weights.leaves
        is_parted = np.isin(self.weights.pieces, self.weights.pieces[kept]) & ~kept
        caps = np.empty((0, 3), int)
        if is_parted.any():
            caps = topology.caps(self.corners, self.weights.positions, kept)
        starts = np.searchsorted(self._surface_of, range(len(self.mesh.surfaces) + 1))
        for index in np.unique(self._surface_of[kept]):
            surface, span = self.mesh.surfaces[index], slice(*starts[index : index + 2])
            part = surface if kept[span].all() else selected(surface, kept[span])
            yield _Patch(part, np.unique(triangles[span][kept[span]]), origins[span][kept[span]])
            if len(its := caps[self._surface_of[caps[:, 0] // 3] == index]):
                yield self._cap(surface, its, span.start)

    def _cap(self, surface: Surface, corners: Int[np.ndarray, "caps 3"], start: int) -> _Patch:
        """Flat, in the material of the rim, and with its texture coordinates."""
        used, triangles = np.unique(self._joined[1].ravel()[corners], return_inverse=True)
        vertices, triangles = self._joined[0][used], triangles.reshape(-1, 3)
        a, b, c = vertices[triangles.T]
        flat = unit_vectors(np.cross(b - a, c - a))[:, None].repeat(3, axis=1)
        is_inside = self._surface_of[corners // 3] == self._surface_of[start]
        inside = np.where(is_inside, corners, corners[:, :1]) - 3 * start
        colours = None
        if surface.colours is not None:
            colours = np.empty((len(used), 4))
            colours[triangles] = surface.colours[surface.triangles.ravel()[inside]]
        cap = Surface(
            *(surface.name, surface.groups, surface.material, vertices, triangles, surface.node),
            normals=None if surface.normals is None else flat,
            uvs=tuple(uvs.reshape(-1, 2)[inside] for uvs in surface.uvs),
            colours=colours,
        )
        return _Patch(cap, used, self.weights.leaves[corners[:, 0] // 3])

    def _copied(
        self, surfaces: list[Surface], kept: Bool[np.ndarray, " triangles"], tree: list[Node]
    ) -> list[Surface]:
        """A copy of a whole node is a new node, added to `tree`. Other copies stay in theirs."""
        partial = {self.mesh.surfaces[index].node for index in np.unique(self._surface_of[~kept])}
        twins: dict[int | None, int | None] = {node: node for node in partial}
        copies = []
        for surface in surfaces:
            if surface.node is not None and surface.node not in twins:
                node, twins[surface.node] = tree[surface.node], len(tree)
                name = node.name and free_name(node.name, {other.name for other in tree})
                tree.append(node._replace(name=name))
            twin = twins.get(surface.node)
            name = surface.name if twin is None or twin == surface.node else tree[twin].name
            copies.append(
                replace(surface, name=name or surface.name, node=twin, vertex_numbers=None)
            )
        return copies

    def _box(self, leaves: Leaves, leaf: int) -> Surface:
        """In the material that the mesh has most triangles of."""
        centre, size, axes = leaves.boxes.select(leaf)
        corners = Boxes(centre, size, axes * np.sign(np.linalg.det(axes))).corners()
        vertices = corners @ self.matrix[:3, :3].T + self.matrix[None, :3, 3]
        material = max(self.mesh.surfaces, key=lambda surface: len(surface.triangles)).material
        triangles = QUADS[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
        return Surface(leaves.names[leaf], (), material, vertices, triangles)
