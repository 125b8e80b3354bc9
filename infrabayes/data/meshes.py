"""The mesh that may come with a run's fields, for plots."""

from collections.abc import Mapping

import numpy as np

from infrabayes.data.snapshots import Arrays


def read_mesh(arrays: Arrays, sizes: Mapping[str, int]) -> dict[str, np.ndarray]:
    """`nodes` and `elements`, and `of_<n>`: the elements of the nth field, if it is not on the nodes.

    Empty unless there are plane `nodes`, and `elements` of three or more of them, numbered from 0 or from 1.
    """
    if not {"nodes", "elements"} <= set(arrays.keys):
        return {}
    nodes, elements = arrays.get("nodes"), arrays.get("elements")
    if nodes.shape[1:] != (2,) or elements.ndim != 2 or elements.shape[1] < 3 or elements.dtype.kind not in "iu":
        return {}
    first = int(elements.min() == 1 and elements.max() == len(nodes))
    if elements.min() < 0 or elements.max() - first >= len(nodes):
        return {}
    corners = 3 if elements.shape[1] in (3, 6) else 4
    mesh = {"nodes": nodes.astype(float), "elements": elements[:, :corners].astype(np.int64) - first}
    subsets = [np.arange(len(elements))]
    subsets += [arrays.get(key).ravel().astype(np.int64) - first for key in arrays.keys if key.endswith("_elements")]
    for number, size in enumerate(sizes.values()):
        fitting = [rows for rows in subsets if len(rows) == size and 0 <= rows.min() <= rows.max() < len(elements)]
        if size != len(nodes) and len(fitting) == 1:
            mesh[f"of_{number}"] = fitting[0]
    return mesh
