"""Saves factorizations into a folder under this platform's name, and solves with those of the other platforms."""

import pickle
import sys
import sysconfig
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import hlorasp
from hlorasp import gallery

POISSON = gallery.vc_poisson((12, 12, 12))
CASES = {
    "exact": (gallery.convection((10, 10, 10)), {"eps": 0}),
    "indefinite": (gallery.stokes((12, 12)), {"eps": 0}),
    "complex": (POISSON + 1j * sp.eye_array(12**3), {"eps": 0, "precision": "single"}),
    "dissection": (POISSON, {"algorithm": "dissection", "eps": 0.01}),
    "lorasp": (POISSON, {"algorithm": "lorasp", "eps": 0.1}),
}

folder, platform = Path(sys.argv[1]), sysconfig.get_platform()
(folder / platform).mkdir(parents=True, exist_ok=True)
others = sorted(path for path in folder.iterdir() if path.name != platform)
for name, (A, options) in CASES.items():
    own, b = hlorasp.factorize(A, **options), A @ np.cos(np.arange(A.shape[0]))
    own.save(folder / platform / name)
    (folder / platform / f"{name}.pickle").write_bytes(pickle.dumps((own, own.apply(b))))
    for other in others:
        pickled, swept = pickle.loads((other / f"{name}.pickle").read_bytes())
        for f in (hlorasp.load(other / name), pickled):
            assert np.linalg.norm(f.apply(b) - swept) <= 1e-3 * np.linalg.norm(swept), (other, name)
            assert np.linalg.norm(A @ f.solve(b) - b) <= 1e-9 * np.linalg.norm(b), (other, name)
for other in others:
    print(f"{platform} solves with the {len(CASES)} files and pickles of {other.name}")
