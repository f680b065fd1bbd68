"""The manual as a site, for `make docs`."""

import re

import presolve_tnlp

project = html_title = "presolve_tnlp"
release = presolve_tnlp.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx_copybutton"]

# The pages are plain Markdown, so that they read as well in the repository.
myst_heading_anchors = 3
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_show_copyright = html_show_sphinx = html_copy_source = False
html_static_path = html_css_files = ["style.css"]


def link_pages(_app, _kind, _name, _object, _options, lines):
    lines[:] = [re.sub(r"docs/([\w-]+)\.md", r":doc:`/\1`", line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", link_pages)
