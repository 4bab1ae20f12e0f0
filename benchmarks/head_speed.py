"""A T1 to patches, beside ANTs' default N4 and SyN on the same T1: python benchmarks/head_speed.py T1

Each side runs in a process of its own, on all cores. Needs the `benchmark` extra.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import nibabel as nib
import numpy as np

from cortisource.atlases.template import tissue_priors


def ours(t1):
    from cortisource.headmodel import make_head

    start = time.perf_counter()
    make_head(t1)
    return time.perf_counter() - start


def ants_n4_and_syn(t1):
    """The moving image is a T1 made from the same priors, so both sides warp the same atlas."""
    import ants

    def as_ants(values, affine):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "image.nii"
            nib.Nifti1Image(values.astype(np.float32), affine).to_filename(path)
            return ants.image_read(str(path))

    image, priors = nib.squeeze_image(nib.load(t1)), tissue_priors()
    head = as_ants(image.get_fdata(), image.affine)
    atlas = as_ants(priors.get_fdata() @ [0.65, 1.0, 0.25, 0.15, 0.8, 0.0], priors.affine)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        ants.registration(ants.n4_bias_field_correction(head), atlas, "SyN", outprefix=f"{folder}/")
        return time.perf_counter() - start


def with_memory(job, t1):
    return job(t1), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main(t1):
    seconds = []
    for job in (ours, ants_n4_and_syn):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            taken, gigabytes = pool.submit(with_memory, job, t1).result()
        print(f"{job.__name__}: {taken:.0f} s, {gigabytes:.1f} GB", flush=True)
        seconds.append(taken)
    print(f"ours / ANTs: {seconds[0] / seconds[1]:.2f}")


if __name__ == "__main__":
    main(sys.argv[1])
