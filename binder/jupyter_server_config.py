"""Save notebooks as ``musisep-nb lab`` does."""

from importlib.util import find_spec

if find_spec("musisep_nb"):
    get_config().ContentsManager.pre_save_hook = "musisep_nb._support.course.freeze_widgets"  # noqa: F821
