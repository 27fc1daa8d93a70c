"""The site's settings. It loads nothing from other hosts, and so builds offline."""

import os
import re
from tempfile import TemporaryDirectory

from mne_ae_denoise import __version__

project = "mne-ae-denoise"
author = copyright = "The mne-ae-denoise developers"
release = __version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
myst_heading_anchors = 3
autodoc_typehints = "none"  # the docstrings give the types
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": ("_repr_html_",),
    "ignore_repr_types": r"matplotlib|mne\.",
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_show_sourcelink = False
html_sidebars = {"index": [], "contributing": [], "changes": []}
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_theme_options = {
    "navbar_align": "left",
    "secondary_sidebar_items": {
        "**": [],
        "generated/mne_ae_denoise.AEDenoise": ["page-toc"],
    },
}

# The tutorials neither read nor fill the cache of whoever builds the site.
_cache = TemporaryDirectory()
os.environ["MNE_AE_DENOISE_CACHE"] = _cache.name


def link_cards(app, docname, source):
    """Point links to the model cards, which work in a checkout, at their pages."""
    source[0] = re.sub(r"\]\(\.\./pretrained/(\w+\.md)", r"](cards/\1", source[0])


def setup(app):
    app.connect("source-read", link_cards)
