"""The checks, hints and solutions of the course's exercises, with a private module for each notebook."""

from ._building import build, parts, show_program
from ._checking import exercise, hide_solutions

__all__ = ["build", "exercise", "hide_solutions", "parts", "show_program"]
