"""As much of a head as it takes to say where a zone lies; a T1 gives that before its head is built."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from cortisource._types import Array
from cortisource.atlases.template import Prior
from cortisource.clinical.zones import Region
from cortisource.errors import InputError
from cortisource.headmodel import Head, Tissue, Warp
from cortisource.headmodel.grid import Grid, look_up
from cortisource.headmodel.mri import screening
from cortisource.headmodel.mri.priors import load_priors
from cortisource.headmodel.mri.volume import Volume

ZoneSpace: TypeAlias = Literal["patient", "mni"]
SPACE_WORDS = {"patient": "the scanner coordinates of the patient's T1", "mni": "MNI space"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Frame:
    """`lattice` has the axes and the first voxel of the T1. `head` is None until it is built."""

    warp: Warp
    scanner_to_surface: Array
    template: bool
    lattice: Grid | None = None
    head: Head | None = None

    @classmethod
    def of_head(cls, head: Head) -> "Frame":
        return cls(
            warp=head.warp,
            scanner_to_surface=head.scanner_to_surface,
            template=head.is_template,
            lattice=Grid.of(head.tissues),
            head=head,
        )

    @classmethod
    def of_t1(cls, t1: Volume) -> "Frame":
        affine = screening.align_t1(screening.from_zero(t1), None)[0].affine
        return cls(
            warp=Warp.linear(affine),
            scanner_to_surface=t1.scanner_to_surface,
            template=False,
            lattice=t1.grid.with_spacing(1.0),
        )

    @classmethod
    def of_template(cls) -> "Frame":
        return cls(warp=Warp.linear(np.eye(4)), scanner_to_surface=np.eye(4), template=True)

    def maps(self, space: ZoneSpace) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """Return the maps of points from a space into the head, and back."""
        if space == "mni" and not self.template:
            return self.warp.from_mni, self.warp.to_mni
        return np.asarray, np.asarray

    def share_in_brain(self, points: Array) -> float:
        """Return the share of the points that lie inside the skull."""
        points = points[:: len(points) // 20_000 + 1]
        if self.head is None:
            return float(
                np.mean(load_priors().at(self.warp.to_mni(points))[:, : Prior.BONE].sum(axis=1) > 0.3)
            )
        grid = Grid.of(self.head.tissues)
        index = grid.index(points)
        seen = np.all((index > -0.5) & (index < np.array(grid.shape) - 0.5), axis=1)
        tissue = look_up(self.head.labels, grid, np.where(seen[:, None], points, 0))
        return float(np.mean(seen & (tissue > Tissue.AIR) & (tissue < Tissue.SKULL)))

    def check_in_brain(self, region: Region, least: float, usual: float) -> tuple[str, ...]:
        """Refuse a region with under the `least` share inside the skull, and warn under the `usual`."""
        share = self.share_in_brain(region.points)
        if share < least:
            cause = (
                f"it misses the brain: {share:.0%} of it is inside the skull, read as {region.description}"
            )
            remedy = "Check its place, and give its space with --zone-space or its MRI with --zone-mri"
            raise InputError(region.name, cause, remedy)
        if share < usual:
            return (f"Only {share:.0%} of it is inside the skull: check it on the MRI slices.",)
        return ()

    def refuse_patient_space(self, name: str) -> None:
        """Refuse the patient's coordinates where the head is not the patient's."""
        if self.template:
            cause = "it is in the patient's own space, and the head is the template"
            remedy = "Build the head from the patient's T1, or give a mask with its MRI as --zone-mri"
            raise InputError(name, cause, remedy)
