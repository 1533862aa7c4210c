"""Change between two visits of one person, measured in the images, in a space halfway between them."""

from ._cubic import cubic_at
from ._lesions import ENLARGED, NEW, SHRUNK
from .pair import Comparison, Views, compare_visits
from .pose import find_pose
from .visit import NUCLEI, Visit, skull_box

__all__ = [
    "ENLARGED",
    "NEW",
    "NUCLEI",
    "SHRUNK",
    "Comparison",
    "Views",
    "Visit",
    "compare_visits",
    "cubic_at",
    "find_pose",
    "skull_box",
]
