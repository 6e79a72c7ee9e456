"""Sphinx configuration. The site builds and displays without a network."""

import sys
import warnings
from importlib.metadata import version as installed_version
from pathlib import Path

from geomech import SamplingWarning

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

# An example whose run is doubtful fails the build.
warnings.simplefilter("error", SamplingWarning)

project = "geomech"
version = release = installed_version("geomech")

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_gallery.gen_gallery",
    "api_reference",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3

add_module_names = False
autodoc_typehints = "none"  # api_reference puts them back as the source spells them
autosummary_ignore_module_all = False
maximum_signature_line_length = 80
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "ignore_pattern": r"(^|[\\/])(?!plot_)[^\\/]*$",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "image_srcset": ["2x"],
    "show_signature": False,
    "write_computation_times": False,
}

html_theme = "furo"
html_title = f"geomech {release}"
html_static_path = ["_static"]
html_css_files = ["geomech.css"]
html_copy_source = False
html_show_copyright = False
