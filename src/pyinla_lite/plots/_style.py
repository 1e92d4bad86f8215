"""What all the plots share."""

from typing import Any

BLUE, RED, GREY, PALE = "#2b6ca3", "#b5382d", "#6b7280", "#e3e6ea"

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Keywords for any text that comes from the data, so that a name such as $a$ is not typeset."""


def axes(ax: Any = None, size: tuple[float, float] = (5.5, 3.6)) -> Any:
    """The user's axes, or those of a new figure, without the top and right lines."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax
