"""One look for every figure, and how a figure gets onto the page and into files."""

import io
import re
from base64 import b64encode
from html import escape
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from IPython.display import display
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from PIL import Image

from .files import PathLike, as_path, atomic

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# For spectrograms. Its lightness falls steadily from white to black, so it also reads in grey.
INK = LinearSegmentedColormap.from_list(
    "ink", ["white", "#F1F7FC", "#C9E3F5", COLORS[5], "#005C99", "#000814"]
)
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": plt.cycler(color=COLORS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.xmargin": 0.01,
    "figure.constrained_layout.use": True,
    "figure.dpi": 100,
    "figure.facecolor": "white",
    "figure.figsize": (9, 3),
    "figure.titlesize": 11,
    "figure.labelsize": 10,
    "font.size": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 5,
    "pdf.fonttype": 42,
}


def picture(fig: Figure) -> dict[str, str]:
    """Draw and close a figure, and return it by MIME type, as a notebook stores an output.

    The first entry is a small image file in Base64. The second has the figure's titles, for readers
    who cannot see it.
    """
    plt.close(fig)
    canvas = FigureCanvasAgg(fig)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    file = io.BytesIO()
    # Spectrograms are smallest as JPEG, and line drawings as PNG with 256 colours.
    if has_images := any(ax.images for ax in fig.axes):
        image.save(file, "JPEG", quality=80, subsampling=0)
    else:
        image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(file, "PNG")
    titles = [fig.get_suptitle(), *(ax.get_title("left") or ax.get_title() for ax in fig.axes)]
    return {
        "image/jpeg" if has_images else "image/png": b64encode(file.getvalue()).decode(),
        "text/plain": "; ".join(filter(None, titles)) or "Figure",
    }


def literal(name: object) -> str:
    """Escape a name, so that Matplotlib does not read its dollar signs as a formula.

    Parameters
    ----------
    name : object
        A user's text, such as the name of a file.

    Returns
    -------
    str
        A label that is drawn as `name` reads.
    """
    # Before Matplotlib 3.10, a legend drops a label that begins with an underscore.
    return re.sub("^_", "\N{ZERO WIDTH SPACE}_", str(name).replace("$", r"\$"))


def image_html(output: dict[str, str]) -> str:
    """Embed the picture that an `output` has in HTML. Without one, return no text."""
    text = escape(output.get("text/plain", ""))
    return "".join(
        f'<img alt="{text}" style="max-width:100%" src="data:{kind};base64,{output[kind]}">'
        for kind in output.keys() & {"image/png", "image/jpeg"}
    )


@mpl.rc_context(STYLE)  # which embeds the PDF's fonts as TrueType
def save_figure(fig: Figure, name: str, folder: PathLike) -> list[Path]:
    """Write a figure as ``name.png`` and ``name.pdf``, without dates, and return the two paths."""
    paths = [as_path(folder) / f"{name}.{suffix}" for suffix in ("png", "pdf")]
    for path, stamp in zip(paths, ("Software", "CreationDate"), strict=True):
        with atomic(path) as temporary:
            fig.savefig(temporary, dpi=1.3 * fig.dpi, metadata={stamp: None})
    return paths


def show_figure(fig: Figure, name: str | None = None, folder: PathLike | None = None) -> None:
    """Show a figure in the notebook, close it, and write it to files if asked to.

    Parameters
    ----------
    fig : matplotlib.figure.Figure
        The figure. Its titles become the picture's alternative text.
    name : str, optional
        The files are ``name.png`` and ``name.pdf``. They carry no date, so equal figures give
        equal files.
    folder : path, optional
        Where they go. Nothing is written unless both `name` and `folder` are given.
    """
    if name and folder:
        save_figure(fig, name, folder)
    output = picture(fig)
    display(output, metadata={next(iter(output)): {"alt": output["text/plain"]}}, raw=True)
