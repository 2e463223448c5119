"""The bundled example data."""

from importlib import resources

import numpy as np

from inftucker.data.tensor_data import TensorData


def load_il2() -> TensorData[np.ndarray]:
    """Signalling responses of 8 cell types to 13 IL-2 variants, at 4 times and 12 doses.

    Returns
    -------
    TensorData
        `data` has shape (13, 4, 12, 8), over the modes ligands, times, doses and cells.
        3.8% of it was not measured and is NaN.

    References
    ----------
    Orcutt-Jahns, Emmel, Snyder, Posner, Carlson and Meyer (2021). Multivalency enhances the
    specificity of Fc-cytokine fusions. bioRxiv. MIT licence: see ``il2.LICENSE`` beside this file.
    """
    source = resources.files("inftucker.data") / "il2.npz"
    with source.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        modes = tuple(archive["modes"].tolist())
        labels = tuple(tuple(archive[f"labels_{k}"].tolist()) for k in range(len(modes)))
        return TensorData(archive["tensor"], modes, labels, "response")
