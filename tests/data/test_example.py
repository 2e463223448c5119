from importlib import resources

import numpy as np

from inftucker.data.example import load_il2


def test_il2_comes_with_labels_and_licence():
    tensor = load_il2()
    assert tensor.data.shape == tuple(map(len, tensor.labels)) == (13, 4, 12, 8)
    assert tensor.modes == ("ligands", "times", "doses", "cells")
    assert tensor.labels[3][-1] == "NK"
    assert np.isnan(tensor.data).sum() == 192
    assert "ligands: 13" in repr(tensor)
    assert "Orcutt-Jahns" in (resources.files("inftucker.data") / "il2.LICENSE").read_text()
