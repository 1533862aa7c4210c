"""The matrix of each of ITK's linear 3-D transforms, from the parameters that its files hold."""

from collections.abc import Callable

import numpy as np

from ...core.volume import Array

_STILL = np.zeros(3)


def _quaternion(x: float, y: float, z: float, w: float) -> Array:
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.asarray(np.eye(3) + 2 * w * cross + 2 * cross @ cross)


def _versor(vector: Array) -> Array:
    x, y, z = vector / max(float(np.linalg.norm(vector)), 1)
    return _quaternion(x, y, z, np.sqrt(max(1 - x * x - y * y - z * z, 0)))


def _euler(angles: Array, zyx: bool) -> Array:
    x, y, z = (
        _quaternion(*np.append(np.sin(a / 2) * axis, np.cos(a / 2)))
        for a, axis in zip(angles, np.eye(3), strict=True)
    )
    return np.asarray(z @ y @ x if zyx else z @ x @ y)


def _stretched(versor: Array, scales: Array, skews: Array) -> Array:
    """ITK adds these to the rotation's entries, where one would expect a product."""
    matrix = _versor(versor) + np.diag(scales - 1)
    matrix[~np.eye(3, dtype=bool)] += skews
    return matrix


def _composed(versor: Array, scales: Array, skews: Array) -> Array:
    skew = np.eye(3)
    skew[np.triu_indices(3, 1)] = skews
    return np.asarray(_versor(versor) @ np.diag(scales) @ skew)


_GENERAL = ("Affine", "FixedCenterOfRotationAffine", "Rigid3D", "ScalableAffine")

# The number of parameters, and how they and the fixed ones give the 3 x 3 matrix and the translation.
_KINDS: dict[str, tuple[int, Callable[[Array, Array], tuple[Array, Array]]]] = {
    **dict.fromkeys(_GENERAL, (12, lambda p, _: (p[:9].reshape(3, 3), p[9:]))),
    "CenteredAffine": (15, lambda p, _: (p[:9].reshape(3, 3), p[12:])),
    "Identity": (0, lambda p, _: (np.eye(3), _STILL)),
    "Translation": (3, lambda p, _: (np.eye(3), p)),
    "Scale": (3, lambda p, _: (np.diag(p), _STILL)),
    "ScaleLogarithmic": (3, lambda p, _: (np.diag(np.exp(p)), _STILL)),
    "Euler3D": (6, lambda p, fixed: (_euler(p[:3], bool(fixed[3:].any())), p[3:])),
    "CenteredEuler3D": (9, lambda p, fixed: (_euler(p[:3], bool(fixed[3:].any())), p[6:])),
    "QuaternionRigid": (7, lambda p, _: (_quaternion(*p[:4]), p[4:])),
    "Versor": (3, lambda p, _: (_versor(p), _STILL)),
    "VersorRigid3D": (6, lambda p, _: (_versor(p[:3]), p[3:])),
    "Similarity3D": (7, lambda p, _: (p[6] * _versor(p[:3]), p[3:6])),
    "ScaleVersor3D": (9, lambda p, _: (_stretched(p[:3], p[6:], np.zeros(6)), p[3:6])),
    "ScaleSkewVersor3D": (15, lambda p, _: (_stretched(p[:3], p[6:9], p[9:]), p[3:6])),
    "ComposeScaleSkewVersor3D": (12, lambda p, _: (_composed(p[:3], p[6:9], p[9:]), p[3:6])),
}
# These hold their centre of rotation among the parameters.
_CENTRES = {"CenteredAffine": slice(9, 12), "CenteredEuler3D": slice(3, 6)}


def linear_matrix(kind: str, parameters: Array, fixed: Array) -> Array:
    """The 4 x 4 matrix, in LPS, of a kind such as ``Euler3DTransform``. A ValueError says what is amiss."""
    name = "Affine" if kind == "MatrixOffsetTransformBase" else kind.removesuffix("Transform")
    if name not in _KINDS:
        raise ValueError(f"a {kind}, which is neither linear nor a displacement field")
    count, convert = _KINDS[name]
    if (count and len(parameters) != count) or len(fixed) in (1, 2):
        raise ValueError(f"a {kind} with the wrong number of parameters")
    if not (np.isfinite(parameters).all() and np.isfinite(fixed).all()):
        raise ValueError(f"a {kind} with parameters that are not finite")
    centre = parameters[_CENTRES[name]] if name in _CENTRES else fixed[:3] if len(fixed) else _STILL
    matrix = np.eye(4)
    matrix[:3, :3], translation = convert(parameters, fixed)
    matrix[:3, 3] = translation + centre - matrix[:3, :3] @ centre
    if np.linalg.det(matrix) == 0:
        raise ValueError(f"a {kind} that is not invertible")
    return matrix
