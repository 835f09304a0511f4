"""Sphinx settings. Building and reading need no network, and pytest runs the pages' examples."""

import control_stc

project = "control-stc"
author = "The control-stc developers"
copyright = author
release = control_stc.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
]
exclude_patterns = ["_build"]

# A name in single backticks links to its entry in the reference, from any page.
default_role = "py:obj"
rst_prolog = ".. currentmodule:: control_stc\n"

autodoc_member_order = "bysource"
autodoc_typehints = "none"
# numpydoc's own tables would list every method inherited from python-control.
numpydoc_show_class_members = False

plot_pre_code = """
import control as ct
import matplotlib.pyplot as plt
import numpy as np
import control_stc as stc
"""
plot_formats = [("png", 110)]
plot_include_source = True
plot_html_show_formats = False
plot_html_show_source_link = False
plot_rcparams = {"savefig.bbox": "tight"}
plot_apply_rcparams = True

html_theme = "furo"
html_title = f"{project} {release}"
